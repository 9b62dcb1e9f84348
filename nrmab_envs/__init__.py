"""Networked restless multi-armed bandit environments."""
