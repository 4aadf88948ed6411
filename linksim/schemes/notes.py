"""Where a design departs from its goal. One cause has one text, so a sweep reports it once."""

from dataclasses import replace

import numpy as np

from linksim.power.goal import Goal

Notes = tuple[str, ...]


def shortfall_notes(met: float) -> Notes:
    """What to tell the user, given the fraction of the minimum rates that was reached."""
    if met >= 1:
        return ()
    return ("min_rates cannot be met; the design comes as close as it can.",)


def within_reach(goal: Goal, reached: np.ndarray) -> tuple[Goal, Notes]:
    """Leave out of max-min the users who are not `reached`: with them, every design scores 0."""
    weights = goal.weights * reached
    if goal.objective != "max-min" or not weights.any() or not goal.weights[~reached].any():
        return goal, ()
    return replace(goal, weights=weights), ("max-min leaves out users whom no stream reaches.",)
