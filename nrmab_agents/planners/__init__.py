"""Agents that work from the model, with no training and no torch."""
