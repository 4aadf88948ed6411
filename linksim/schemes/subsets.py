"""The search for K_c, the set of users who decode the common message."""

from collections.abc import Callable, Iterator
from itertools import combinations

from linksim.schemes.beams import Users

Score = tuple[float, float]
NO_SCORE = (-float("inf"), -float("inf"))
FULL_SEARCH_LIMIT = 6  # `search="auto"` turns greedy when more users than this are undecided


def all_subsets(required: Users, optional: Users) -> Iterator[Users]:
    """Every set that holds the required users and is not empty, smallest first."""
    for size in range(0 if required else 1, len(optional) + 1):
        for chosen in combinations(optional, size):
            yield tuple(sorted(required + chosen))


def search_greedily(required: Users, optional: Users, score: Callable[[Users], Score]) -> None:
    """Score the sets along two greedy paths: users joining one by one, and leaving one by one."""
    scores: dict[Users, Score] = {}

    def known(users: Users) -> Score:
        if users not in scores:
            scores[users] = score(users) if users else NO_SCORE
        return scores[users]

    for current in (required, tuple(sorted(required + optional))):
        while True:
            neighbours = [tuple(sorted(set(current) ^ {user})) for user in optional]
            best = max([current, *neighbours], key=known)
            if best == current:
                break
            current = best
