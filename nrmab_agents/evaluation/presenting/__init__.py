"""Presenting a run: statistics, tables, the terminal, figures and the HTML report."""
