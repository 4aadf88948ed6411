"""Fading models, CSI error and channel files."""
