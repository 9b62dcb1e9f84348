"""The built-in scenarios. An id is frozen: a change to its numbers needs a new version suffix."""

from functools import partial

from nrmab_envs.recipes import OwnGraphRecipe, Recipe
from nrmab_envs.rules import Rules
from nrmab_envs.scenarios import DEFAULT_ID, register_scenario

DEFAULT_RECIPE = OwnGraphRecipe("generators:uniform_random", "paper", None, 0.03, size={"nodes": 202, "edges": 692})


def nrmab_register_scenarios() -> None:
    """Register them as a plug-in would."""
    # These eight keep their nodes in the generator's order, and give ties to the first, because they are frozen so.
    register = partial(register_scenario, ties="first")
    register(DEFAULT_ID, DEFAULT_RECIPE, "The paper's setting on your graph, or a random one")
    register(
        "NRMAB-India-v0",
        Recipe("real:india", "paper", 30, 0.03),
        "The paper's experiment, on a real village network",
    )
    register(
        "NRMAB-Tiny-v0",
        Recipe("generators:uniform_random", "paper", 2, 0.05, {"nodes": 10, "edges": 20}, fields={"discount": 0.8}),
        "Small enough to solve exactly",
    )
    register(
        "NRMAB-IndiaSpillover-v0",
        Recipe("real:india", "spillover", 5, 0.05),
        "The village, where few become active unaided",
    )
    register(
        "NRMAB-ScaleFree-v0",
        Recipe("generators:scale_free", "spillover", 5, 0.05, size={"nodes": 500}),
        "A few hubs reach many nodes",
    )
    register(
        "NRMAB-Communities-v0",
        Recipe("generators:communities", "spillover", 5, 0.05),
        "Tight groups, in which treatments overlap",
    )
    register(
        "NRMAB-Relapse-v0",
        Recipe("generators:scale_free", "relapse", 5, 0.05, size={"nodes": 500}),
        "Hubs matter, and so does who stays active",
    )
    register(
        "NRMAB-Workplace-v0",
        Recipe("real:workplace", "spillover", 5, None),
        "Real office contacts, weighted by time together",
    )

    shuffled = partial(Recipe, shuffled=True)
    relapse = shuffled("generators:scale_free", "relapse", 5, 0.05, size={"nodes": 500})
    register_scenario(
        "NRMAB-Households-v0",
        shuffled("generators:households", "relapse", 3, 0.12, size={"nodes": 300}),
        "Separate households, where one active member keeps the rest going",
    )
    register_scenario(
        "NRMAB-Hidden-v0",
        relapse,
        "Most states go unseen in each round",
        Rules(report_prob=0.2),
    )
    register_scenario(
        "NRMAB-Meetings-v0",
        shuffled("generators:meetings", "spillover", 5, None),
        "Each group meets in every fifth round",
    )
    register_scenario(
        "NRMAB-WorkplaceDays-v0",
        shuffled("real:workplace_days", "spillover", 5, None),
        "Real office contacts, which change from day to day",
    )
    register_scenario(
        "NRMAB-Equity-v0",
        shuffled("generators:named_communities", "spillover", 5, 0.05),
        "The best total leaves one group behind",
    )
    register_scenario(
        "NRMAB-Online-v0",
        relapse,
        "The model must be learned during the episode",
        Rules(hidden_model=True),
        horizon=100,
    )
    register_scenario(
        "NRMAB-Dropout-v0",
        shuffled("generators:households", "dropout", 30, 0.1, size={"nodes": 300}, fields={"start": 1}),
        "The longer someone is away, the less likely they are to return",
        observations="streaks",
    )
    register_scenario(
        "NRMAB-Followers-v0",
        shuffled("generators:followers", "relapse", 5, 0.1, size={"nodes": 500, "edges": 1500}),
        "Influence runs one way, so much-followed nodes count and keen followers do not",
    )
    infection = {"spreads": "inactive", "hops": 1}
    register_scenario(
        "NRMAB-Outbreak-v0",
        shuffled("generators:scale_free", "outbreak", 7, 0.05, size={"nodes": 500}, fields=infection),
        "Everyone starts infected, and the cured catch it again from their contacts",
        horizon=60,
    )
    register_scenario(
        "NRMAB-IndiaOutbreak-v0",
        shuffled("real:india", "outbreak", 4, 0.03, fields=infection),
        "That infection, on the real village network",
        horizon=60,
    )
