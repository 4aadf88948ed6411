"""LLRs from a pruned tree.

A list of survivors alone lacks counter-hypotheses and is overconfident. But a node's metric in the
MMSE tree is the likelihood of its whole subtree, if the undecided symbols are taken as Gaussian.
So every dropped child stands in for its subtree: it votes for the bits on its path, and for the
layers below it as the linear MMSE detector would. With nothing dropped, the LLRs are exact.
"""

import math

import numpy as np

from blocks.detection.layers import PLANE, Layer, increment, project
from blocks.jit import kernel

_NEGLIGIBLE = 70.0  # in the log domain; past the largest LLR


@kernel
def tree_llrs(
    layers: np.ndarray,
    points: np.ndarray,
    states: np.ndarray,
    metrics: np.ndarray,
    origins: np.ndarray,
    widths: np.ndarray,
    masses: np.ndarray,
    llrs: np.ndarray,
) -> None:
    """Fill in one vector's LLRs. `masses[node, point]` is room for the probability of each child,
    and its last row, which belongs to no parent, for the votes on a layer."""
    height = len(layers)
    survivors = len(states) // (height + 1)
    likeliest = _weigh_children(layers, points, states, metrics, origins, widths, masses)
    dropped = np.zeros(height + 1, np.float64)  # the probability that left the tree above a depth
    for depth in range(height):
        dropped[depth + 1] = dropped[depth]
        for node in range(depth * survivors, depth * survivors + widths[depth]):
            for index in range(layers[depth].size):
                masses[node, index] = _decay(masses[node, index] - likeliest)
                dropped[depth + 1] += masses[node, index]
    votes = masses[-1]
    for depth in range(height - 1, -1, -1):
        layer = layers[depth]
        _linear_votes(layer, points, project(layer, states[0, layer.place]), dropped[depth], votes)
        for node in range(depth * survivors, depth * survivors + widths[depth]):
            subtree = 0.0
            for index in range(layer.size):
                votes[index] += masses[node, index]
                subtree += masses[node, index]
            if depth:
                masses[origins[node, 0], origins[node, 1]] = subtree
        _count_votes(layer, points, votes, llrs)


@kernel(fast=True, inline=True)
def _weigh_children(
    layers: np.ndarray,
    points: np.ndarray,
    states: np.ndarray,
    metrics: np.ndarray,
    origins: np.ndarray,
    widths: np.ndarray,
    masses: np.ndarray,
) -> float:
    """Write -ln probability for the leaves and the dropped children, and return the least."""
    height = len(layers)
    survivors = len(states) // (height + 1)
    offset, least = 0.0, np.inf
    for depth in range(height):
        layer, first = layers[depth], depth * survivors
        # A point's uniform prior replaces the Gaussian integral over the layer.
        integral = math.log(layer.weight / layer.ridge) * (1.0 if layer.axis == PLANE else 0.5)
        offset += math.log(layer.size) - integral - layer.ridge * layer.peak
        for node in range(first, first + widths[depth]):
            centre = project(layer, states[node, layer.place])
            for index in range(layer.size):
                step = increment(layer.weight, layer.ridge, points[layer.row, index], centre)
                masses[node, index] = metrics[node] + step + offset
        if depth + 1 < height:
            for node in range(first + survivors, first + survivors + widths[depth + 1]):
                masses[origins[node, 0], origins[node, 1]] = np.inf
        for node in range(first, first + widths[depth]):
            for index in range(layer.size):
                least = min(least, masses[node, index])
    return least


@kernel(fast=True, inline=True)
def _linear_votes(
    layer: Layer, points: np.ndarray, root: complex, total: float, votes: np.ndarray
) -> None:
    """Spread `total` over a layer's points as the linear MMSE detector would."""
    least, mass = np.inf, 0.0
    for index in range(layer.size):
        votes[index] = increment(layer.root_weight, layer.ridge, points[layer.row, index], root)
        least = min(least, votes[index])
    for index in range(layer.size):
        votes[index] = _decay(votes[index] - least)
        mass += votes[index]
    for index in range(layer.size):
        votes[index] *= total / mass


@kernel(fast=True, inline=True)
def _count_votes(layer: Layer, points: np.ndarray, votes: np.ndarray, llrs: np.ndarray) -> None:
    """The bits of a QAM alternate between its two layers."""
    position, mask = layer.first_bit, layer.size >> 1
    while mask:
        zero = one = 1e-100
        for index in range(layer.size):
            if points[layer.row, index].label & mask:
                one += votes[index]
            else:
                zero += votes[index]
        llrs[position] = math.log(zero / one)
        position += 1 if layer.axis == PLANE else 2
        mask >>= 1


@kernel(fast=True, inline=True)
def _decay(x: float) -> float:
    return math.exp(-x) if x < _NEGLIGIBLE else 0.0
