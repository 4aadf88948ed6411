"""Optimisation of the precoders themselves, behind joint-rsma, joint-sdma and noma."""
