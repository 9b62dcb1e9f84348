"""The vector environment for `instance_seed=range(...)`."""

from typing import Any, NoReturn

import numpy as np
from gymnasium.vector import SyncVectorEnv

from nrmab_envs.checks import Flags
from nrmab_envs.gym.spaces import allow
from nrmab_envs.gym.spec import KeepsPortableSpec
from nrmab_envs.rules import Rules, limits_treatment


class ManyInstancesVectorEnv(KeepsPortableSpec, SyncVectorEnv):
    """Single envs side by side, because each row draws its own instances and one kernel call serves only one.

    `get_attr("instance")` and `get_attr("instance_seed")` say what each row is running on.
    """

    @property
    def instance(self) -> NoReturn:
        """There is no one instance to read or assign."""
        raise AttributeError('Each row has an instance of its own. List them with get_attr("instance").')

    @property
    def rules(self) -> Rules:
        """What a policy may see and do."""
        return self.envs[0].get_wrapper_attr("rules")

    @property
    def horizon(self) -> int:
        """The rounds in an episode."""
        return self.envs[0].get_wrapper_attr("horizon")

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        """Begin episodes, each on an instance of its own unless the options choose one."""
        seed = int(seed) if isinstance(seed, np.integer) else seed
        return self._with_space_updated(super().reset(seed=seed, options=options and dict(options)))

    def step(self, actions: Any) -> Any:
        """Step every row."""
        return self._with_space_updated(super().step(actions))

    def action_masks(self) -> Flags:
        """(num_envs, n) the nodes that are neither resting nor picked already in this round."""
        return np.array(self.call("action_masks"))

    def _with_space_updated(self, result: Any) -> Any:
        if limits_treatment(self.rules):
            allow(self.action_space, self.action_masks().view(np.int8))
        return result
