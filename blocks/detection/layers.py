"""The layers of a search tree, and the steps that every tree search takes on them.

A QAM stream makes two layers, one per axis; any other constellation makes one. A node's `centre`
is the least-squares estimate of the layer's symbol, given the decisions above it.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from blocks.constellations import Constellation
from blocks.jit import kernel

REAL, IMAGINARY, PLANE = range(3)

LAYER = np.dtype(
    [
        ("stream", np.uintp),
        ("row", np.uintp),  # in the table of points
        ("axis", np.intp),
        ("size", np.intp),
        ("first_bit", np.intp),  # among the bits of all streams
        ("spacing", np.float64),  # between the nearest two points
        ("peak", np.float64),  # the largest |point|²
        # The rest depends on the channel.
        ("place", np.uintp),  # the stream's turn in the order of detection
        ("weight", np.float64),  # 1 / the centre's error variance
        ("root_weight", np.float64),  # the same before any decision
        ("informed_weight", np.float64),  # the same once the streams with priors are decided
        ("ridge", np.float64),
        ("stretch", np.float64),  # from a centre to an unbiased position on the integer grid
    ]
)
POINT = np.dtype([("value", np.complex128), ("slack", np.float64), ("label", np.intp)])

Layer = Any  # one LAYER record


def _zigzags() -> np.ndarray:
    """Row 2 size + h lists `size` levels by their distance from the h-th half of a level's cell.

    A table spares the searches a branch that no processor can predict.
    """
    table = np.zeros((4 * _MOST_LEVELS, _MOST_LEVELS), np.int8)
    for size in 2 ** np.arange(1, _MOST_LEVELS.bit_length()):
        places = np.arange(2 * size)[:, None] / 2 - 0.25
        table[2 * size : 4 * size, :size] = np.argsort(np.abs(places - np.arange(size)))
    return table


_MOST_LEVELS = 32
_ZIGZAGS = _zigzags()


class Alphabet(NamedTuple):
    """The layers stream by stream, and their points. A slack is the peak minus |point|²."""

    layers: np.ndarray
    points: np.ndarray


@lru_cache(maxsize=1024)
def alphabet(streams: tuple[Constellation, ...]) -> Alphabet:
    parts = [(index, *part) for index, each in enumerate(streams) for part in _parts(each)]
    layers = np.zeros(len(parts), LAYER)
    points = np.zeros((len(parts), max(len(part[2]) for part in parts)), POINT)
    for row, (stream, axis, values, labels) in enumerate(parts):
        energies = np.abs(values) ** 2
        distances = np.abs(values[:, None] - values)
        first_bit = sum(each.bits for each in streams[:stream]) + (1 if axis == IMAGINARY else 0)
        fixed = (stream, row, axis, len(values), first_bit, distances[distances > 0].min())
        layers[row] = (*fixed, energies.max(), 0, 0, 0, 0, 0, 0)
        points[row, : len(values)] = list(
            zip(values, energies.max() - energies, labels, strict=True)
        )
    return Alphabet(layers, points)


def surprisals(streams: tuple[Constellation, ...], priors: np.ndarray) -> np.ndarray:
    """-ln P of each point, shape (vectors, layers, points), for the first layers.

    Those are the layers whose bits have LLRs in `priors`, shape (vectors, bits).
    """
    layers, points = alphabet(streams)
    layers = layers[layers["first_bit"] < priors.shape[1]]
    table = np.empty((len(priors), len(layers), points.shape[1]))
    for row, layer in enumerate(layers):
        bits = np.arange(int(layer["size"]).bit_length() - 1)
        llrs = priors[:, layer["first_bit"] + bits * (1 if layer["axis"] == PLANE else 2)]
        ones = points["label"][row] >> bits[::-1, None] & 1
        table[:, row] = np.logaddexp(0, -llrs).sum(axis=1, keepdims=True) + llrs @ ones
    return np.maximum(table, 0)


def _parts(constellation: Constellation) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """Each layer's axis, points and labels. The points of an axis ascend."""
    if not constellation.is_square or constellation.size > _MOST_LEVELS**2:
        return [(PLANE, constellation.points, np.arange(constellation.size))]
    levels = constellation.axis
    labels = np.argsort(levels)
    return [(REAL, levels[labels] + 0j, labels), (IMAGINARY, 1j * levels[labels], labels)]


@kernel(inline=True)
def project(layer: Layer, value: complex) -> complex:
    """The part of a stream's symbol that a layer decides."""
    real = 0.0 if layer.axis == IMAGINARY else value.real
    return complex(real, 0.0 if layer.axis == REAL else value.imag)


@kernel(inline=True)
def increment(weight: float, error: complex, penalty: float) -> float:
    """What a child adds to its parent's metric. The penalty, ridge × slack, undoes the ridge: a
    leaf's metric is then |y - A s|² plus a constant, and no increment is negative."""
    return weight * (error.real * error.real + error.imag * error.imag) + penalty


@kernel(inline=True)
def step_to(layer: Layer, point: Any, centre: complex) -> float:
    """The increment of the child that takes one POINT record."""
    return increment(layer.weight, point.value - centre, layer.ridge * point.slack)


@kernel(inline=True)
def child(layer: Layer, points: np.ndarray, centre: complex, rank: int, previous: int) -> int:
    """The point with the rank-th smallest increment; `previous` is the one before it."""
    if layer.axis != PLANE:
        return _zigzag((centre.real + centre.imag) * layer.stretch, layer.size, rank)
    floor = step_to(layer, points[layer.row, np.uintp(previous)], centre)
    choice, least = 0, np.inf
    for index in range(layer.size):
        step = step_to(layer, points[layer.row, index], centre)
        if step < least and (rank == 0 or step > floor or (step == floor and index > previous)):
            choice, least = index, step
    return choice


@kernel(inline=True)
def _zigzag(offset: float, size: int, rank: int) -> int:
    """The rank-th nearest of `size` levels, one apart, to a place `offset` from their middle."""
    half = offset + offset + size
    half = half if half > 0 else 0.0
    half = half if half < 2 * size - 1 else 2 * size - 1.0
    return _ZIGZAGS[np.uintp(2 * size + int(half)), np.uintp(rank)]


@kernel(inline=True)
def child_cost(layer: Layer) -> int:
    """The multiplications to find a child and its increment."""
    return 4 * layer.size if layer.axis == PLANE else 4


@kernel(inline=True)
def descent_cost(layer: Layer, streams: int) -> np.intp:
    """The multiplications to move the centres of the later streams."""
    return (4 if layer.axis == PLANE else 2) * (streams - 1 - np.intp(layer.place))


@kernel(fast=True, inline=True)
def descend(
    feedback: np.ndarray, row: int, error: complex, states: np.ndarray, parent: int, node: int
) -> None:
    """Give a node its state, from its parent's and the chosen point minus the centre.

    A state lists, in the order of detection, the symbols so far and then the centres of the
    streams to come. So a leaf's state is its symbol vector.
    """
    for place in range(states.shape[1]):
        moved = feedback[np.uintp(row), place] * error
        states[np.uintp(node), place] = states[np.uintp(parent), place] + moved


# A node of a K-best search is one integer, its key. A metric is never negative, so its bits sort
# as an integer. The lowest of them give way to the node's point and parent, which leaves 2⁻²⁸ of
# relative precision and makes siblings' keys unique.
_FIELD = 12
MOST_SURVIVORS = 1 << _FIELD
_METRIC_BITS = (1 << 63) - (1 << 2 * _FIELD)


@kernel(inline=True)
def make_key(metric: float, point: int, parent: int) -> np.int64:
    return np.float64(metric).view(np.int64) & _METRIC_BITS | point << _FIELD | parent


@kernel(inline=True)
def metric_of(key: int) -> float:
    return np.int64(key & _METRIC_BITS).view(np.float64)


@kernel(inline=True)
def point_of(key: int) -> np.uintp:
    return np.uintp(key >> _FIELD & MOST_SURVIVORS - 1)


@kernel(inline=True)
def parent_of(key: int) -> np.uintp:
    return np.uintp(key & MOST_SURVIVORS - 1)
