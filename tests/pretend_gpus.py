"""GPUs for a machine that has none. Their tensors are on the CPU, but say otherwise, and keep to CUDA's rules."""

import weakref
from collections import Counter
from contextlib import contextmanager

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

CPU = torch.device("cpu")


class PretendGPUs:
    """Mixing devices in an operation, or reading a GPU's tensor as an array, raises as it would with CUDA.

    Attributes:
        crossings: the number of "uploads" and of "downloads".
        touched: the names of the GPUs that have held a tensor, or been seeded or asked for their stream.
        spoil: if set, it is given the name of each operation on a GPU and each result, which it may alter.
    """

    def __init__(self, count, monkeypatch):
        self._count, self._monkeypatch = count, monkeypatch
        self._homes, self._is_moving = weakref.WeakKeyDictionary(), False
        self.crossings, self.touched, self.spoil = Counter(), set(), None

    @contextmanager
    def plugged_in(self):
        def touch_all(*_):
            self.touched.update(f"cuda:{index}" for index in range(self._count))

        def touch_current(*_):
            self.touched.add("cuda:0")
            return torch.Stream(CPU)

        with self._monkeypatch.context() as patch, _Calls(self), _Operations(self):
            patch.setattr(torch.cuda, "is_available", lambda: True)
            patch.setattr(torch.cuda, "device_count", lambda: self._count)
            patch.setattr(torch.cuda, "manual_seed_all", touch_all)
            patch.setattr(torch.accelerator, "current_accelerator", lambda **_: torch.device("cuda"))
            patch.setattr(torch.accelerator, "current_stream", touch_current)
            yield

    def home(self, tensor):
        return self._homes.get(tensor.untyped_storage(), CPU)

    def settle(self, tensor, device):
        if device != CPU:
            self._homes[tensor.untyped_storage()] = device
            self.touched.add(str(device))
        return tensor

    def moved(self, tensor, device):
        device = torch.device("cuda", device.index or 0) if device.type == "cuda" else CPU
        if self.home(tensor) == device:
            return tensor
        self.count_crossing(device)
        self._is_moving = True
        try:
            return self.settle(tensor.clone(), device)
        finally:
            self._is_moving = False

    def count_crossing(self, to):
        self.crossings["downloads" if to == CPU else "uploads"] += 1


class _Calls(TorchFunctionMode):
    """Answers the calls that name a device, before torch can find that it has no CUDA."""

    def __init__(self, gpus):
        super().__init__()
        self._gpus = gpus

    def __torch_function__(self, function, types, arguments=(), options=None):
        gpus, options = self._gpus, options or {}
        if function == torch.Tensor.device.__get__:
            return gpus.home(*arguments)
        if function is torch.Tensor.cpu:
            return gpus.moved(*arguments, CPU)
        if function in (torch.Tensor.numpy, torch.Tensor.__array__) and gpus.home(arguments[0]) != CPU:
            if not options.get("force"):
                raise TypeError("A tensor on a GPU is no NumPy array.")
            return gpus.moved(arguments[0].detach(), CPU).numpy()
        if function is torch.Tensor.to:
            device, dtype, *_ = torch._C._nn._parse_to(*arguments[1:], **options)
            tensor = arguments[0].to(dtype or arguments[0].dtype)
            return tensor if device is None else gpus.moved(tensor, device)
        if options.get("device") is not None and (device := torch.device(options["device"])).type == "cuda":
            return gpus.moved(function(*arguments, **options | {"device": CPU}), device)
        return function(*arguments, **options)


class _Operations(TorchDispatchMode):
    """Puts each result where its inputs are, in the backward pass too."""

    def __init__(self, gpus):
        super().__init__()
        self._gpus = gpus

    @classmethod
    def _should_skip_dynamo(cls):
        return False  # Skipping it would first import it, which takes seconds.

    def __torch_dispatch__(self, operation, types, arguments=(), options=None):
        gpus, name, result = self._gpus, operation.overloadpacket.__name__, operation(*arguments, **options or {})
        inputs = [each for each in tree_leaves((arguments, options)) if torch.is_tensor(each)]
        homes = {gpus.home(each) for each in inputs if each.ndim or gpus.home(each) != CPU}  # Scalars may mix.
        if gpus._is_moving or homes <= {CPU}:
            return result
        if name == "_local_scalar_dense":
            gpus.count_crossing(CPU)
        elif name == "copy_" and len(homes) > 1:
            gpus.count_crossing(gpus.home(result))
        elif len(homes) > 1:
            raise RuntimeError(f"{name} was given tensors on {sorted(map(str, homes))}.")
        else:
            for each in filter(torch.is_tensor, tree_leaves(result)):
                gpus.settle(each, *homes)
                if gpus.spoil:
                    gpus.spoil(name, each)
        return result
