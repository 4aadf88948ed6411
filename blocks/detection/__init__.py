"""Detectors: from received samples to bits or LLRs."""
