"""Steps a second through the public Gymnasium API, as ratios to a plain NumPy + CyNetDiff loop timed in the same run.

Contestants take turns, so a slow spell of the machine hits them all. A rate is the median over the turns, and a ratio
is that of two such rates.
Resets are inside the timings, and only real transitions are counted. Needs the `dev` extra.
"""

import array
import dataclasses
import itertools
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from cynetdiff.models import IndependentCascadeModel
from machine import describe_machine
from scipy import sparse

import nrmab_envs
from nrmab_envs import Instance
from nrmab_envs.networks.network import Network

HORIZON = 30
TURNS = 31
TURN_SECONDS = 0.1
STREAKS = nrmab_envs.make_instance("NRMAB-Dropout-v0").streaks
LOOP, VECTOR = "NumPy + CyNetDiff loop", "vector env, 1,024 rows"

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


def vector_env(instance: Instance, num_envs: int, **options: Any) -> Run:
    """One episode in each row, and the step that restarts them."""
    envs = gymnasium.make_vec("NRMAB-v0", num_envs, instance=instance, **options)
    masks = random_masks(instance, 4, num_envs)
    if rest := options.get("rest"):  # Sets of nodes that take turns.
        turns = np.random.default_rng(0).random((num_envs, instance.n)).argsort() // instance.budget
        masks = np.array([turns == turn for turn in range(rest + 1)], np.int8)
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


def rates(runs: dict[str, Run]) -> dict[str, float]:
    """Steps a second, as the median over the turns."""
    turns: dict[str, list[float]] = {name: [] for name in runs}
    for _ in range(TURNS):
        for name, run in runs.items():
            run()
            steps, started = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - started) < TURN_SECONDS:
                steps += run()
            turns[name].append(steps / elapsed)
    return {name: float(np.median(found)) for name, found in turns.items()}


def contestants(scenario: str) -> dict[str, Run]:
    """What is timed, by name. A name that begins "with" changes the plain env above it."""
    instance = nrmab_envs.make_instance(scenario)
    # The same edges, busier and quieter by turns, so that there is as much to do as without a schedule.
    swings = np.linspace(0.5, 1.5, 5)[:, None]
    scheduled = dataclasses.replace(instance, schedule=1 - (1 - instance.cascade_probs) ** swings)
    both_ways = dataclasses.replace(instance, **vars(Network.of(instance).both_ways()))
    return {
        LOOP: plain_loop(instance),
        "CartPole-v1": single_env(gymnasium.make("CartPole-v1"), [0, 1]),
        "single env": single_env(gymnasium.make(scenario), list(random_masks(instance, HORIZON))),
        VECTOR: vector_env(instance, 1024),
        "with `report_prob=0.2`": vector_env(instance, 1024, report_prob=0.2),
        "with a schedule": vector_env(scheduled, 1024),
        "with streaks": vector_env(dataclasses.replace(instance, streaks=STREAKS), 1024),
        "with `directed=True`": vector_env(dataclasses.replace(instance, directed=True), 1024),
        "with `directed=True`, and an arc each way": vector_env(both_ways, 1024),
        "with `hops=1`": vector_env(dataclasses.replace(instance, hops=1), 1024),
        'with `spreads="inactive"`': vector_env(dataclasses.replace(instance, spreads="inactive"), 1024),
        "with `rest=4`": vector_env(instance, 1024, rest=4),
        "with `report_prob=0.2` and beliefs, 64 rows": vector_env(
            instance, 64, report_prob=0.2, observations="beliefs"
        ),
        "vector env, 16,384 rows": vector_env(instance, 16_384),
        "with two threads": vector_env(instance, 16_384, threads=2),
        "floor: random bits and observations": floor(instance, 1024),
    }


def main() -> None:
    """Print a table for each real network."""
    print(describe_machine())
    for scenario in ("NRMAB-India-v0", "NRMAB-Workplace-v0"):
        measured = rates(contestants(scenario))
        print(f"\n| {scenario} | steps a second | × the loop | × the vector env |\n|---|--:|--:|--:|")
        for name, rate in measured.items():
            print(f"| {name} | {rate:,.0f} | {rate / measured[LOOP]:.1f} | {rate / measured[VECTOR]:.2f} |")


if __name__ == "__main__":
    try:
        main()
    except nrmab_envs.NRMABError as error:
        raise SystemExit(error) from None
