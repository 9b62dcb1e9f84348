"""Scoring agents fairly, on one machine or a cluster."""
