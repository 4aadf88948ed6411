"""The lifted graph of a code, and its rate matching: section 5.4.2 of TS 38.212."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy import uintp

from blocks.coding.base_graphs import CORE_ROWS, MESSAGE_COLUMNS, PUNCTURED_COLUMNS, lifted_edges
from blocks.coding.interface import CERTAIN, clipped
from blocks.jit import kernel
from blocks.simd.interleaving import deinterleave, interleave

# Table 5.4.2.1-2: the column of the circular buffer at which each redundancy version starts.
_FIRST_COLUMNS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}


class Graph(NamedTuple):
    """The check rows that a code needs, on a word of `width` columns of `lifting` bits.

    The word holds the k message bits, zeros as fillers up to `message_columns`, and the parity.
    Check i of a row sums bit (i + shift) mod lifting of the column of each of its edges.
    """

    base_graph: int
    k: int
    lifting: int
    message_columns: int
    width: int
    starts: np.ndarray  # row r has the edges starts[r] to starts[r + 1] - 1
    columns: np.ndarray  # per edge
    shifts: np.ndarray  # per edge
    runs: np.ndarray  # start and length of the stretches of the word that are sent, in order
    sent: np.ndarray  # the place in the word of each of the n bits, after the interleaver


@lru_cache(maxsize=1024)
def lifted_graph(number: int, size: int, k: int, n: int, symbol_bits: int, version: int) -> Graph:
    starts, columns, shifts = lifted_edges(number, size)
    first, punctured = MESSAGE_COLUMNS[number], PUNCTURED_COLUMNS * size
    # The circular buffer is the word without its punctured bits and fillers.
    place, end = punctured + _FIRST_COLUMNS[number][version] * size, (columns[-1] + 1) * size
    runs = []
    while n:
        place = punctured if place == end else place
        place = first * size if k <= place < first * size else place
        runs.append((place, length := min(n, (k if place < k else end) - place)))
        place, n = place + length, n - length
    selected = np.concatenate([np.arange(at, at + length, dtype=np.uint16) for at, length in runs])
    sent = selected.reshape(symbol_bits, -1).T.flatten()
    # A row beyond the core whose own parity column is not sent says nothing about the others.
    rows = max(CORE_ROWS, int(sent.max()) // size + 1 - first)
    edges = starts[: rows + 1], columns[: starts[rows]], shifts[: starts[rows]]
    return Graph(number, k, size, first, first + rows, *edges, np.array(runs), sent)


@kernel
def match(words: np.ndarray, symbol_bits: int, runs: np.ndarray, sent: np.ndarray) -> None:
    """Select and interleave the bits (words, n). Unlike a table of places, whole runs vectorise."""
    selected = np.empty(sent.shape[1], sent.dtype)
    for word in range(len(words)):
        done = 0
        for run in range(len(runs)):
            start, length = runs[run, 0], runs[run, 1]
            for i in range(length):
                selected[uintp(done + i)] = words[word, uintp(start + i)]
            done += length
        interleave(selected, done // symbol_bits, symbol_bits, sent[word])


@kernel(fast=True)
def recover(llrs: np.ndarray, symbol_bits: int, runs: np.ndarray, soft: np.ndarray) -> None:
    """The reverse of `match`: add LLRs (words, n) to `soft`."""
    selected = np.empty(llrs.shape[1], np.float32)
    for word in range(len(llrs)):
        deinterleave(llrs[word], symbol_bits, selected, len(selected) // symbol_bits)
        done = 0
        for run in range(len(runs)):
            start, length = runs[run, 0], runs[run, 1]
            for i in range(length):
                soft[word, uintp(start + i)] += clipped(selected[uintp(done + i)], CERTAIN)
            done += length
