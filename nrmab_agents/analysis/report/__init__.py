"""Estimates and plans as text, figures and files."""
