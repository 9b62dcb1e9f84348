"""Bayesian inference of a model from observed rounds, by Gibbs sampling. `estimate` and the `bayes` agent share it."""
