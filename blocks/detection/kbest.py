"""A breadth-first search that keeps a fixed number of paths."""

from numbers import Integral

import numpy as np

from blocks.constellations import ConstellationsLike
from blocks.detection.layers import child, child_cost, descend, descent_cost, increment, project
from blocks.detection.marginals import tree_llrs
from blocks.detection.tree import TreeDetector, Trees, harvest, plant
from blocks.errors import InputError
from blocks.jit import kernel

MOST_SURVIVORS = 4096
# A metric is never negative, so its bits sort as an integer. With the parent's number in the
# lowest bits, a plain minimum finds both.
_PARENT_BITS = MOST_SURVIVORS - 1
_EXHAUSTED = np.iinfo(np.int64).max


class KBestDetector(TreeDetector):
    """Keeps the `survivors` likeliest paths in each layer of the MMSE tree.

    Each axis of a QAM is a layer. Soft outputs also weigh the paths that were dropped, so every
    bit has a counter-hypothesis.
    """

    def __init__(
        self,
        constellations: ConstellationsLike = (),
        channel: np.ndarray | None = None,
        covariance: np.ndarray | float = 1.0,
        *,
        survivors: int = 16,
        soft: bool = False,
        fading: bool = False,
    ) -> None:
        self.survivors = survivors
        super().__init__(constellations, channel, covariance, soft=soft, fading=fading)

    def prepare(self) -> None:
        if not (isinstance(self.survivors, Integral) and 1 <= self.survivors <= MOST_SURVIVORS):
            raise InputError(
                f"survivors must be a whole number from 1 to {MOST_SURVIVORS}, "
                f"not {self.survivors!r}."
            )
        super().prepare()

    def _walk(
        self, trees: Trees, roots: np.ndarray, symbols: np.ndarray, counts: np.ndarray
    ) -> None:
        _breadth_first(*trees[:3], roots, int(self.survivors), symbols, counts, np.empty((0, 0)))

    def _llrs(self, factors: Trees, received: np.ndarray) -> np.ndarray:
        bits = sum(each.bits for each in self.constellations)
        return list_llrs(factors, self._roots(factors, received), int(self.survivors), bits)


def list_llrs(trees: Trees, roots: np.ndarray, survivors: int, bits: int) -> np.ndarray:
    """The LLRs of a K-best search, shape (vectors, bits)."""
    vectors = roots.shape[1]
    symbols, counts = np.empty(roots.shape, np.complex64), np.empty((2, vectors), np.int64)
    llrs = np.empty((vectors, bits))
    _breadth_first(*trees[:3], roots, survivors, symbols, counts, llrs)
    return llrs


@kernel
def _breadth_first(
    layers: np.ndarray,
    feedback: np.ndarray,
    points: np.ndarray,
    roots: np.ndarray,
    survivors: int,
    symbols: np.ndarray,
    counts: np.ndarray,
    llrs: np.ndarray,
) -> None:
    """Each parent offers its best remaining child, and the best offer survives, K times over.

    The nodes at a depth are numbered from depth × survivors, best first. An empty `llrs` asks
    for hard decisions only.
    """
    streams, height = len(roots), layers.shape[1]
    states = np.empty(((height + 1) * survivors, streams), np.complex128)
    metrics = np.zeros(len(states), np.float64)
    origins = np.empty((len(states), 2), np.intp)  # each node's parent and point
    widths = np.empty(height + 1, np.intp)
    offers = np.empty(survivors, np.int64)
    ranks, picks = np.zeros(survivors, np.intp), np.zeros(survivors, np.intp)
    masses = np.empty((len(states) if len(llrs) else 0, points.shape[1]), np.float64)
    for t in range(roots.shape[1]):
        tree = t if len(layers) > 1 else 0
        plant(layers, tree, roots, t, states)
        widths[0], multiplications, nodes = 1, 0, 0
        for depth in range(height):
            layer, first, parents = layers[tree, depth], depth * survivors, widths[depth]
            row = tree * streams + np.intp(layer.place)
            kept = min(survivors, parents * layer.size) if depth + 1 < height else 1
            offered = parents
            for k in range(parents):
                centre = project(layer, states[np.uintp(first + k), layer.place])
                ranks[k], picks[k] = 0, child(layer, points, centre, 0, 0)
                point = points[layer.row, np.uintp(picks[k])]
                step = increment(layer.weight, layer.ridge, point, centre)
                offers[k] = _offer(metrics[np.uintp(first + k)] + step, k)
            for node in range(first + survivors, first + survivors + kept):
                best = _EXHAUSTED
                for k in range(parents):
                    best = min(best, offers[k])
                winner = np.uintp(best & _PARENT_BITS)
                parent, pick = np.uintp(first) + winner, picks[winner]
                centre = project(layer, states[parent, layer.place])
                error = points[layer.row, np.uintp(pick)].value - centre
                descend(feedback, row, error, states, parent, node)
                metrics[np.uintp(node)] = np.int64(best).view(np.float64)
                origins[np.uintp(node), 0], origins[np.uintp(node), 1] = parent, pick
                ranks[winner] += 1
                offers[winner] = _EXHAUSTED
                if ranks[winner] < layer.size and node + 1 < first + survivors + kept:
                    picks[winner] = pick = child(layer, points, centre, ranks[winner], pick)
                    point = points[layer.row, np.uintp(pick)]
                    step = increment(layer.weight, layer.ridge, point, centre)
                    offers[winner] = _offer(metrics[parent] + step, best & _PARENT_BITS)
                    offered += 1
            widths[depth + 1] = kept
            nodes += offered
            multiplications += offered * child_cost(layer) + kept * descent_cost(layer, streams)
        harvest(layers, tree, states, height * survivors, symbols, t)
        counts[0, t], counts[1, t] = multiplications, nodes
        if len(llrs):
            tree_llrs(layers[tree], points, states, metrics, origins, widths, masses, llrs[t])


@kernel(inline=True)
def _offer(metric: float, parent: int) -> int:
    return np.float64(metric).view(np.int64) & ~_PARENT_BITS | parent
