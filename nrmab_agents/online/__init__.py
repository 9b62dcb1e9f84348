"""Agents that are not told the model, and learn it during each episode."""
