"""Doubts about the records that need no model. Each check returns findings."""
