"""Formulas: SINR, rates, predicted error rates and intervals."""
