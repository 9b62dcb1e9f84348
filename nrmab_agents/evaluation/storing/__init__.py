"""Storing a run in a results folder, and reading it back."""
