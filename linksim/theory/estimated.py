"""What a receiver gets that takes its channel estimates for the truth.

Behind a filter, y = g s + d, where the receiver believes g to be a, and the variance of d to be v.
With Gaussian codebooks it reaches the generalised mutual information (GMI), the maximum over θ of

    E[ln(1 + θγ) + θ (|g|² + E|d|²) / (v (1 + θγ)) − θ (|g − a|² + E|d|²) / v],   γ = |a|² / v.

With exact estimates that is E ln(1 + γ).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from blocks.jit import kernel, subroutine
from blocks.simd import llvm
from blocks.simd.complex128 import (
    WIDTH,
    any_above,
    as_complex,
    conj,
    energy,
    gather,
    inner,
    lanes,
    load,
    real,
    sqrt,
    store,
    where_above,
    workspaces,
)
from blocks.simd.whole_matrices import gather_matrices
from blocks.stacks import as_stack, read_only, spread
from linksim.channels.state import Channel
from linksim.design import Design

_MOST_SAMPLED = 256  # elements from which θ is chosen; any θ gives an achievable rate
_NO_FILTERS = np.empty((0, 0, 0), complex)


@dataclass(frozen=True, eq=False)
class Estimates:
    """How the receivers believe each stream to arrive, with precoder and power inside.

    Attributes:
        streams: those that they know of, ascending. All others count as absent.
        responses: for each user, complex64 of shape (elements, its antennas, those streams).
        variances: the error that each user expects on an antenna, summed over the streams; shape
            (elements, users).
    """

    streams: list[int]
    responses: list[np.ndarray]
    variances: np.ndarray


@dataclass(frozen=True, eq=False)
class Reception:
    """The terms above, each of shape (elements, decodings), and divided by v.

    Attributes:
        decodings: the users and the streams.
        pooled: whether a codeword spans the elements. If not, each has a θ and a rate of its own.
        believed, received, missed: γ, |g|² + E|d|², and |g − a|² + E|d|².
        actual: |g|² / E|d|², or 0 where the phase of a is off by more than 90°.
        energies: over the streams that each user decodes, Σ |estimate − truth|² and Σ |truth|²
            before any filter, as means over the elements.
    """

    decodings: tuple[list[int], list[int]]
    grid: tuple[int, int]
    pooled: bool
    believed: np.ndarray
    received: np.ndarray
    missed: np.ndarray
    actual: np.ndarray
    energies: np.ndarray

    @cached_property
    def scale(self) -> np.ndarray:
        """θ, by bisection on the slope of the GMI."""
        step = max(len(self.believed) // _MOST_SAMPLED, 1) | 1 if self.pooled else 1
        believed, received, missed = (
            np.asfortranarray(x[::step]) for x in (self.believed, self.received, self.missed)
        )
        missed = self._mean(missed)
        scale = np.ones(missed.shape)
        for halving in range(16):
            total = 1 + scale * believed
            rises = self._mean((believed + received / total) / total) > missed
            scale *= np.exp(np.where(rises, 12.0, -12.0) / 2**halving)
        return scale

    @cached_property
    def information(self) -> np.ndarray:
        """The GMI, in nats."""
        return self._information_at(self.scale)

    def _information_at(self, scale: np.ndarray | float) -> np.ndarray:
        total = 1 + scale * self.believed
        terms = np.log(total) + scale * (self.received / total - self.missed)
        return np.maximum(self._mean(terms), 0)

    @cached_property
    def sinr(self) -> np.ndarray:
        """γ, scaled so that the mean of ln(1 + SINR) is the GMI; see `on_grid` for the shape."""
        return self._sinr_for(self.information)

    @property
    def decoder_sinr(self) -> np.ndarray:
        """The same for a codeword over all elements, at θ = 1: decoders take LLRs as they are."""
        whole = replace(self, pooled=True)
        return whole._sinr_for(whole._information_at(1.0))

    def _sinr_for(self, information: np.ndarray) -> np.ndarray:
        if not self.pooled:
            return self.on_grid(np.expm1(information))
        sinr = self.believed * (information > 0)
        for _ in range(12):  # Newton's method in the logarithm of the factor
            excess = self._mean(np.log1p(sinr)) - information
            step = excess / np.maximum(self._mean(sinr / (1 + sinr)), 1e-300)
            sinr *= np.exp(np.minimum(-step, 20))
            if (excess * step).max(initial=0) < 1e-6:  # about the excess that the step leaves
                break
        return self.on_grid(sinr)

    @property
    def slicer_sinr(self) -> np.ndarray:
        """For hard decisions: the error of the gain counts as noise."""
        inverse_error = self.believed / np.where(self.missed > 0, self.missed, np.inf)
        return self.on_grid(np.minimum(inverse_error, self.actual))

    def on_grid(self, values: np.ndarray) -> np.ndarray:
        """Shape (elements, users, streams), with NaN where a user does not decode a stream."""
        grid = np.full((*self.grid, len(values)), np.nan)  # so that means over elements are quick
        grid[self.decodings] = values.T
        return grid.transpose(2, 0, 1)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return values.sum(axis=0, keepdims=True) / len(values) if self.pooled else values


def as_seen(design: Design, estimates: Estimates, like: Channel) -> tuple[Design, Channel]:
    """What the receivers believe, as streams that go through a channel without a precoder."""
    whitening = np.repeat((like.noise + estimates.variances) ** -0.5, like.user_antennas, axis=1)
    count, is_sent = design.streams, as_stack(design.powers > 0, 1, bool)
    responses = np.zeros((*whitening.shape, count), complex)
    responses[..., estimates.streams] = np.concatenate(estimates.responses, axis=1)
    responses *= whitening[..., None] * spread(is_sent, len(responses))[:, None]
    seen = Channel(responses, like.user_antennas)
    return Design(np.eye(count), np.ones(count), design.receivers, design.shares), seen


def reception(
    design: Design,
    like: Channel,
    responses: Callable[[int], np.ndarray],
    estimates: Estimates,
    residual: float,
    pooled: bool,
) -> Reception:
    """For a design of one time slot. A stage without filters has the MMSE ones of the estimates.

    `responses` gives a user's true ones, complex64 of shape (elements, antennas, streams). They and
    the estimates count only where the design gives a stream power. SIC subtracts the estimated
    response, so its error stays behind.
    """
    steps = [
        (user, stage, cancelled)
        for user, receiver in enumerate(design.receivers)
        for stage, cancelled in receiver.steps()
        if len(stage.streams)
    ]
    users = [user for user, stage, _ in steps for _ in stage.streams]
    decoded = [stream for _, stage, _ in steps for stream in stage.streams.tolist()]
    is_sent = as_stack(design.powers > 0, 1, float)[..., None]
    known, true = np.array(estimates.streams), lru_cache(1)(responses)
    column_of = {stream: column for column, stream in enumerate(estimates.streams)}
    noises = as_stack(like.noise + estimates.variances, 1, float)[..., None]
    elements, first = len(noises), 0
    padded = elements + -elements % WIDTH
    terms, energies = np.empty((len(users), 4, padded)), np.empty((len(steps), 2, padded))
    for step, (user, stage, cancelled) in enumerate(steps):
        rows, stays = like.rows[user], np.ones(design.streams)
        stays[cancelled] = residual**0.5
        stacks = [
            as_stack(each, 2, np.complex64) for each in (estimates.responses[user], true(user))
        ]
        antennas = rows.stop - rows.start
        widths = len(known), design.streams, len(known) + antennas
        _stage_terms(
            (*map(read_only, stacks), known, is_sent, noises, user, float(like.noise)),
            np.array([column_of.get(stream, -1) for stream in stage.streams.tolist()]),
            stays[known],
            _NO_FILTERS
            if stage.filters is None
            else np.array(stage.filters, complex, ndmin=3, order="C"),
            workspaces(*((antennas, each) for each in widths), (len(stage.streams), antennas)),
            terms[first : first + len(stage.streams)].reshape(-1, padded),
            energies[step],
        )
        first += len(stage.streams)
    believed, received, missed, actual = terms[..., :elements].transpose(1, 2, 0)
    means = energies[..., :elements].sum(axis=(0, 2)) / elements
    return Reception(
        (users, decoded),
        (like.users, design.streams),
        pooled,
        believed,
        received,
        missed,
        actual,
        means,
    )


@kernel
def _stage_terms(
    known: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, int, float],
    decoded: np.ndarray,
    stays: np.ndarray,
    given: np.ndarray,
    rooms: tuple[np.ndarray, ...],
    terms: np.ndarray,
    energies: np.ndarray,
) -> None:
    """Fill in two rows of `energies`, and four of `terms` for each stream that is `decoded`.

    `decoded` are columns of the estimates, or -1 for a stream that has none. `stays` is the
    fraction of each column's amplitude that SIC has left.
    """
    estimates, responses, streams, is_sent, noises, user, noise = known
    believed, true, basis, weights = rooms
    elements, antennas, heard = len(noises), len(true), len(stays)
    for first in range(0, elements, WIDTH):
        gather_matrices(estimates, lanes(first, len(estimates), elements), 0, believed)
        gather_matrices(responses, lanes(first, len(responses), elements), 0, true)
        error = total = real(as_complex(0.0))
        for stream in decoded:
            for i in range(antennas if stream >= 0 else 0):
                response = load(true, i, streams[stream])
                error = error + energy(load(believed, i, stream) - response)
                total = total + energy(response)
        llvm.store(energies, 0, first, error)
        llvm.store(energies, 1, first, total)
        designs = lanes(first, len(is_sent), elements)
        for j in range(heard):
            sent = gather(is_sent, designs, streams[j], 0)
            for i in range(antennas if stays[j] < 1 or any_above(1.0, sent) else 0):
                estimate = load(believed, i, j) * sent
                store(believed, i, j, estimate * stays[j])
                left = load(true, i, streams[j]) * sent - estimate * (1.0 - stays[j])
                store(true, i, streams[j], left)
        expected_noise = gather(noises, first, user, 0)
        if not len(given):
            _mmse_filters(believed, sqrt(expected_noise), decoded, basis, weights)
        elif len(given) > 1 or not first:
            gather_matrices(given, lanes(first, len(given), elements), 0, weights)
        for row, stream in enumerate(decoded):
            norm = real(inner(weights, row, row, antennas))
            a = g = as_complex(0.0)
            variance, disturbance = expected_noise * norm, noise * norm
            for j in range(heard):
                x = y = as_complex(0.0)
                for i in range(antennas):
                    weight = load(weights, row, i)
                    x = x + weight * load(believed, i, j)
                    y = y + weight * load(true, i, streams[j])
                if j == stream:
                    a, g = x, y
                else:
                    variance, disturbance = variance + energy(x), disturbance + energy(y)
            # A stream that is believed to be absent gives no information, and costs none.
            scale = where_above(energy(a), 0.0, 1.0 / variance, 0.0)
            actual = where_above(real(g * conj(a)), 0.0, energy(g) / disturbance, 0.0)
            llvm.store(terms, 4 * row, first, energy(a) * scale)
            llvm.store(terms, 4 * row + 1, first, (energy(g) + disturbance) * scale)
            llvm.store(terms, 4 * row + 2, first, (energy(g - a) + disturbance) * scale)
            llvm.store(terms, 4 * row + 3, first, actual)


@subroutine
def _mmse_filters(
    believed: np.ndarray, deviation: Any, decoded: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    """Orthonormalising [B, σ I] gives [L⁻¹ B, σ L⁻¹], where L Lᴴ = B Bᴴ + σ² I."""
    antennas, heard = believed.shape[:2]
    for i in range(antennas):
        for j in range(heard):
            store(rows, i, j, load(believed, i, j))
        for j in range(antennas):
            store(rows, i, heard + j, as_complex(deviation * (1.0 if i == j else 0.0)))
        width = heard + i + 1
        for other in range(i):
            overlap = inner(rows, i, other, width)
            for j in range(width):
                store(rows, i, j, load(rows, i, j) - overlap * load(rows, other, j))
        scale = 1.0 / sqrt(real(inner(rows, i, i, width)))
        for j in range(width):
            store(rows, i, j, load(rows, i, j) * scale)
    for row, stream in enumerate(decoded):
        for i in range(antennas):
            weight = as_complex(0.0)
            for k in range(i if stream >= 0 else antennas, antennas):
                weight = weight + conj(load(rows, k, stream)) * load(rows, k, heard + i)
            store(out, row, i, weight)
