"""A run's jobs: the envs and agents that they are made from, their keys and results, and the manifest of them all."""
