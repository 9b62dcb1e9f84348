"""Describing a run: its envs and agents, the jobs that follow from them, and the keys that name those jobs."""
