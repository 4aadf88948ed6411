"""Connecting, validating, running and drawing graphs of blocks."""
