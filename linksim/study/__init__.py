"""Scenarios, sweeps and their results."""
