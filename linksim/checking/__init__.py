"""Checking formulas against the samples and errors of the link."""
