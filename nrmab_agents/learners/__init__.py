"""Agents that learn from simulated experience."""
