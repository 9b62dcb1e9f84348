"""Steps a second through the public Gymnasium API, as ratios to a plain NumPy + CyNetDiff loop timed in the same run.

Contestants take turns, so a slow spell of the machine hits them all, and each figure is the median over the turns.
Resets are inside the timings, and only real transitions are counted. Needs the `dev` extra.
"""

import array
import itertools
import time
from collections.abc import Callable

import gymnasium
import numpy as np
from cynetdiff.models import IndependentCascadeModel
from machine import describe_machine
from scipy import sparse

import nrmab_envs
from nrmab_envs import Instance

HORIZON = 30
TURNS = 31
TURN_SECONDS = 0.1

Run = Callable[[], int]  # Does some steps, and says how many.


def random_masks(instance: Instance, *shape: int) -> np.ndarray:
    """Masks that spend the budget. They are made beforehand, so that no policy is timed."""
    ranks = np.random.default_rng(0).random((*shape, instance.n), np.float32).argsort()
    return (ranks < instance.budget).astype(np.int8)


def plain_loop(instance: Instance) -> Run:
    """The same model as one would first write it, with no Gymnasium and no checks."""
    u, v = instance.edges.T
    graph = sparse.csr_array((np.tile(instance.cascade_probs, 2), (np.r_[u, v], np.r_[v, u])), (instance.n,) * 2)
    starts, targets = array.array("I", graph.indptr[:-1]), array.array("I", graph.indices)
    cascade = IndependentCascadeModel(starts, targets, activation_probs=array.array("f", graph.data), rng=0)
    rng, nodes, masks = np.random.default_rng(0), np.arange(instance.n), list(random_masks(instance, HORIZON))

    def run() -> int:
        state = np.zeros(instance.n, np.int8)
        for mask in masks:
            own = rng.random(instance.n) < instance.transitions[nodes, state, mask]
            cascade.set_seeds(np.flatnonzero(own).tolist())
            cascade.advance_until_completion()
            state = np.zeros(instance.n, np.int8)
            state[list(cascade.get_activated_nodes())] = 1
            float(instance.values @ state)
        return HORIZON

    return run


def single_env(env: gymnasium.Env, actions: list) -> Run:
    """One episode."""
    env.reset(seed=0)

    def run() -> int:
        env.reset()
        for steps, action in enumerate(itertools.cycle(actions), 1):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                return steps
        raise AssertionError

    return run


def vector_env(scenario: str, num_envs: int, threads: int = 1) -> Run:
    """One episode in each row, and the step that restarts them."""
    envs = gymnasium.make_vec(scenario, num_envs, threads=threads)
    masks = random_masks(nrmab_envs.make_instance(scenario), 4, num_envs)
    envs.reset(seed=0)

    def run() -> int:
        for step in range(HORIZON + 1):
            envs.step(masks[step % len(masks)])
        return HORIZON * num_envs

    return run


def floor(instance: Instance, num_envs: int) -> Run:
    """Only drawing a step's random bits with the kernel's generator, and writing a new observation."""
    from nrmab_envs.simulation.coins import word
    from nrmab_envs.simulation.jit import jit

    word_count = (instance.n + 1) // 2 + 1 + round(-np.log1p(-instance.cascade_probs).sum())

    @jit
    def draw_and_write(words: np.ndarray, observations: np.ndarray) -> None:
        bits = words.view(np.int8)
        for row in range(len(observations)):
            for i in range(len(words)):
                words[i] = word(np.uint64(row), i)
            for v in range(observations.shape[1]):
                observations[row, v] = bits[v] & 1

    def run() -> int:
        draw_and_write(np.empty(word_count, np.uint64), np.empty((num_envs, instance.n), np.int8))
        return num_envs

    return run


def rates(runs: dict[str, Run]) -> dict[str, np.ndarray]:
    """Steps a second, in each turn."""
    turns: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(TURNS):
        for name, run in runs.items():
            run()
            steps, started = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - started) < TURN_SECONDS:
                steps += run()
            turns[name].append(steps / elapsed)
    return {name: np.array(found) for name, found in turns.items()}


def main() -> None:
    """Print a table for each real network."""
    print(describe_machine())
    for scenario in ("NRMAB-India-v0", "NRMAB-Workplace-v0"):
        instance = nrmab_envs.make_instance(scenario)
        measured = rates(
            {
                "NumPy + CyNetDiff loop": plain_loop(instance),
                "CartPole-v1": single_env(gymnasium.make("CartPole-v1"), [0, 1]),
                "single env": single_env(gymnasium.make(scenario), list(random_masks(instance, HORIZON))),
                "vector env, 1,024 rows": vector_env(scenario, 1024),
                "vector env, 16,384 rows": vector_env(scenario, 16_384),
                "vector env, 16,384 rows, two threads": vector_env(scenario, 16_384, threads=2),
                "floor: random bits and observations": floor(instance, 1024),
            }
        )
        loop, *_, one_thread, two_threads, _ = measured.values()
        print(f"\n| {scenario} | steps a second | × the loop |\n|---|--:|--:|")
        for name, rate in measured.items():
            print(f"| {name} | {np.median(rate):,.0f} | {np.median(rate / loop):.1f} |")
        print(f"\nTwo threads are {np.median(two_threads / one_thread):.2f} × one.")


if __name__ == "__main__":
    try:
        main()
    except nrmab_envs.NRMABError as error:
        raise SystemExit(error) from None
