"""Bayesian inference of a model from observed rounds, by Gibbs sampling. `estimate` and the `bayes` agent share it."""

from nrmab_agents.inference.chain import Chain, Summary
from nrmab_agents.inference.state import ABSENT
from nrmab_agents.inference.treatment import draw_newcomers, population_means

__all__ = ["ABSENT", "Chain", "Summary", "draw_newcomers", "population_means"]
