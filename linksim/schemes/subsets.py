"""The search for K_c, the set of users who decode the common message."""

from collections.abc import Callable
from itertools import combinations

from linksim.power.goal import Score
from linksim.schemes.beams import Users

_NO_SCORE = (-float("inf"), -float("inf"))
GREEDY_PAST = 6  # `search="auto"` turns greedy when more users than this are undecided
FULL_SEARCH_LIMIT = 12  # users


def all_subsets(required: Users, optional: Users) -> list[Users]:
    """Every set that holds the required users and is not empty.

    The likeliest winners come first, so that the others can be dropped early: everyone, which
    is best at high power, then the smallest sets, which are best at low power.
    """
    sizes = len(optional), *range(0 if required else 1, len(optional))
    chosen = (users for size in sizes for users in combinations(optional, size))
    return [tuple(sorted(required + users)) for users in chosen]


def search_greedily(required: Users, optional: Users, score: Callable[[Users], Score]) -> None:
    """Score the sets along two greedy paths: users joining one by one, and leaving one by one."""
    scores: dict[Users, Score] = {}

    def known(users: Users) -> Score:
        if users not in scores:
            scores[users] = score(users) if users else _NO_SCORE
        return scores[users]

    for current in (required, tuple(sorted(required + optional))):
        while True:
            neighbours = [tuple(sorted(set(current) ^ {user})) for user in optional]
            best = max([current, *neighbours], key=known)
            if best == current:
                break
            current = best
