"""Counter-based random numbers: every coin is a pure function of (seed, episode, round, purpose, position).

Nothing carries over from one draw to the next, so an episode is the same alone, in any batch, on any thread and under
any policy, and a loop over positions compiles to vector instructions. The mixer is SplitMix64's.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.simulation import simd
from nrmab_envs.simulation.jit import inlined, jit

Words = NDArray[np.uint64]
Keys = Words

NODES, EDGES, LOTTERY = range(3)
"""The purposes of `round_stream`. It has room for no more."""

REPORTS, TIES, START = range(3)
"""The purposes of `rule_stream`, which has room for any number."""

_STRIDE = np.uint64(0x9E3779B97F4A7C15)


@inlined
def word(key: np.uint64, position: int) -> np.uint64:
    """64 random bits: the output at `position` of the stream `key`."""
    return _mixed(key + np.uint64(position + 1) * _STRIDE)


@inlined
def word_vector(key: np.uint64, position: int) -> Any:
    """The `simd.WORDS` words from `position` on, as a vector."""
    return _mixed(counters(key, position))


@inlined
def counters(key: np.uint64, position: int) -> Any:
    """What those words are mixed from."""
    return simd.counting() * _STRIDE + (key + np.uint64(position + 1) * _STRIDE)


@inlined
def node_coins(at: Any) -> tuple[Any, Any]:
    """The 31-bit coins of `simd.LANES` nodes, two from each of the `counters`, and the counters of the next nodes."""
    return simd.halves(_mixed(at)) >> 1, at + np.uint64(simd.WORDS) * _STRIDE


@inlined
def _mixed(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(key: np.uint64, position: int) -> float:
    """`word` as a number in [0, 1)."""
    return np.int64(word(key, position) >> np.uint64(11)) * 2.0**-53


@inlined
def round_stream(episode_key: np.uint64, round_number: int, purpose: int) -> np.uint64:
    """The key of one of a round's streams."""
    return word(episode_key, 3 * round_number + purpose)


@inlined
def rule_stream(episode_key: np.uint64, round_number: int, purpose: int) -> np.uint64:
    """The key of one of a round's further streams. Each purpose has a position that `round_stream` never reaches."""
    return word(word(episode_key, -2 - purpose), round_number)


@jit
def words(keys: Keys, positions: NDArray[np.int64]) -> Keys:
    """`word` for each pair."""
    result = np.empty_like(keys)
    for i in range(len(keys)):
        result[i] = word(keys[i], positions[i])
    return result


def seed_streams(seeds: Iterable[int]) -> Keys:
    """A stream for each seed. Its word at position e is the key of the seed's episode e."""
    folded = np.array([seed % (2**64 - 59) for seed in seeds], np.uint64)  # A prime: no bit of a long seed is lost.
    return words(folded, np.zeros(len(folded), np.int64))


def thresholds(probabilities: NDArray[np.float64]) -> NDArray[np.uint32]:
    """Integers that a 31-bit coin falls below with these chances. Both 0 and 1 are exact."""
    return np.rint(probabilities * 2.0**31).astype(np.uint32, order="C")
