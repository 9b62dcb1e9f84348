"""Whom to treat in this round, and what to expect in the coming ones."""
