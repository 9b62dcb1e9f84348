"""The benchmark as a table. An id is frozen: a change to its numbers needs a new version suffix."""

from dataclasses import dataclass, field

HORIZON = 30


@dataclass(frozen=True)
class Scenario:
    """A family of instances, one for each instance seed."""

    about: str
    network: str  # "module:function" under nrmab_envs.networks, so that listing scenarios imports nothing.
    profile: str
    budget: int | None  # None: 15% of the nodes.
    cascade_prob: float | None  # None: the network brings its own.
    discount: float = 0.95
    size: dict[str, int] = field(default_factory=dict)  # The network's arguments, which users may change.


DEFAULT_ID = "NRMAB-v0"

# fmt: off
SCENARIOS = {
    DEFAULT_ID: Scenario(
        "The paper's setting on your graph, or a random one",
        "generators:uniform_random", "paper", None, 0.03, size={"nodes": 202, "edges": 692}),
    "NRMAB-India-v0": Scenario(
        "The paper's experiment, on a real village network",
        "real:india", "paper", 30, 0.03),
    "NRMAB-Tiny-v0": Scenario(
        "Small enough to solve exactly",
        "generators:uniform_random", "paper", 2, 0.05, discount=0.8, size={"nodes": 10, "edges": 20}),
    "NRMAB-IndiaSpillover-v0": Scenario(
        "The village, where few become active unaided",
        "real:india", "spillover", 5, 0.05),
    "NRMAB-ScaleFree-v0": Scenario(
        "A few hubs reach many nodes",
        "generators:scale_free", "spillover", 5, 0.05, size={"nodes": 500}),
    "NRMAB-Communities-v0": Scenario(
        "Tight groups, in which treatments overlap",
        "generators:communities", "spillover", 5, 0.05),
    "NRMAB-Relapse-v0": Scenario(
        "Hubs matter, and so does who stays active",
        "generators:scale_free", "relapse", 5, 0.05, size={"nodes": 500}),
    "NRMAB-Workplace-v0": Scenario(
        "Real office contacts, weighted by time together",
        "real:workplace", "spillover", 5, None),
}
# fmt: on
