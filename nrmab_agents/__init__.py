"""Agents for networked restless bandits."""
