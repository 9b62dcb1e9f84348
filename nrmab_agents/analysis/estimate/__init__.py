"""Fitting the model to a log, and saying how far to trust it."""
