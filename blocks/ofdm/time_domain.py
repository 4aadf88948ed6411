"""OFDM sample by sample: modulator, cyclic prefix, multipath channel and demodulator."""

import math

import numpy as np
import scipy.fft

from blocks.block import Block, zero_copy
from blocks.errors import InputError
from blocks.jit import kernel
from blocks.ofdm.fractional_delay import fractional_taps
from blocks.parameters import Parameter
from blocks.ports import SAMPLES, Input, Output

_LONGEST_STEP = 256  # samples between two evaluations of the gains
_LONGEST_DELAY = 2**20  # samples
_BATCH = 2**18  # complex numbers in the delay line's work arrays


def _count(length: int, size: int, unit: str) -> int:
    """How many of these units a frame holds."""
    if length % size:
        raise InputError(
            f"{length} is no whole number of {unit}; "
            f"make the frame and the run multiples of {size}."
        )
    return length // size


class _Transform(Block):
    """What the modulator and the demodulator share: where each resource element lies."""

    subcarriers = Parameter(64, whole=True, at_least=1)
    slot_symbols = Parameter(1, whole=True, at_least=1, name="symbols")
    fft_size = Parameter(whole=True, at_least=1)

    def prepare(self) -> None:
        self._size = self.fft_size or self.subcarriers
        if self._size < self.subcarriers:
            raise InputError(
                f"fft_size = {self._size} is less than subcarriers = {self.subcarriers}; "
                "raise it, or leave it out."
            )
        self._below = self.subcarriers // 2  # the subcarriers below the carrier
        self._above = self.subcarriers - self._below

    def _slots(self, length: int, per_symbol: int) -> int:
        unit = f"slots of {self.slot_symbols} × {per_symbol}"
        return _count(length, self.slot_symbols * per_symbol, unit)

    def _by_symbol(self, elements: np.ndarray, slots: int) -> np.ndarray:
        """A view of the elements as (rows, slots, symbols, subcarriers)."""
        shape = (len(elements), slots, self.subcarriers, self.slot_symbols)
        return elements.reshape(shape).swapaxes(2, 3)


class OfdmModulator(_Transform):
    """x[n] = Σ X[i] · exp(j2π · (i − subcarriers // 2) · n / N) / sqrt(N), for each OFDM symbol.

    A frame holds whole slots, and within a slot element = subcarrier · `symbols` + symbol. The
    output holds the symbols one after the other, with the energy of the elements.

    Parameters:
        subcarriers: those in use.
        symbols: the OFDM symbols in a slot. The attribute is called `slot_symbols`.
        fft_size: N, by default `subcarriers`. The sample rate is N times the subcarrier spacing.

    >>> print(OfdmModulator(subcarriers=2, fft_size=4)([0, 2]).real)
    [[1. 1. 1. 1.]]
    """

    elements = Input(SAMPLES)
    output = Output(SAMPLES)

    def port_length(self, port: str, symbols: int) -> int:
        slots = self._slots(symbols, self.subcarriers)
        return slots * self.slot_symbols * self._size if port == "output" else symbols

    @zero_copy
    def work(self, elements: np.ndarray) -> np.ndarray:
        rows, length = elements.shape
        grid = self._by_symbol(elements, self._slots(length, self.subcarriers))
        bins = self.buffer("bins", (*grid.shape[:3], self._size), np.complex64)
        bins[..., : self._above] = grid[..., self._below :]
        bins[..., self._above : self._size - self._below] = 0
        bins[..., self._size - self._below :] = grid[..., : self._below]
        samples = scipy.fft.ifft(bins, norm="ortho", overwrite_x=True)
        return samples.reshape(rows, self.port_length("output", length))


class OfdmDemodulator(_Transform):
    """The inverse of `OfdmModulator`. White noise has the same variance per element as per sample.

    Parameters:
        subcarriers, symbols, fft_size: the modulator's.
        latency: a delay within the prefix whose phase is taken out, in samples. Give it the
            `latency` of the `TappedDelayLine`.

    >>> print(OfdmDemodulator(subcarriers=2, fft_size=4)([1, 1, 1, 1]).real)
    [[0. 2.]]
    """

    samples = Input(SAMPLES)
    elements = Output(SAMPLES)

    latency = Parameter(0, unit="samples", whole=True, at_least=0)

    def port_length(self, port: str, symbols: int) -> int:
        slots = self._slots(symbols, self._size)
        return slots * self.slot_symbols * self.subcarriers if port == "elements" else symbols

    @zero_copy
    def work(self, samples: np.ndarray) -> np.ndarray:
        rows, length = samples.shape
        slots = self._slots(length, self._size)
        symbols = samples.reshape(rows, slots, self.slot_symbols, self._size)
        bins = scipy.fft.fft(np.roll(symbols, -self.latency, -1), norm="ortho", overwrite_x=True)
        out = self.buffer("elements", (rows, self.port_length("elements", length)), np.complex64)
        grid = self._by_symbol(out, slots)
        grid[..., self._below :] = bins[..., : self._above]
        grid[..., : self._below] = bins[..., self._size - self._below :]
        return out


class _Prefix(Block):
    samples = Input(SAMPLES)
    output = Output(SAMPLES)

    fft_size = Parameter(64, whole=True, at_least=1)
    prefix = Parameter(16, unit="samples", whole=True, at_least=0)


class CyclicPrefix(_Prefix):
    """Puts the last `prefix` of every `fft_size` samples in front of them.

    >>> print(CyclicPrefix(fft_size=3, prefix=1)([1, 2, 3, 4, 5, 6]).real)
    [[3. 1. 2. 3. 6. 4. 5. 6.]]
    """

    def port_length(self, port: str, symbols: int) -> int:
        count = _count(symbols, self.fft_size, "OFDM symbols")
        return symbols + count * self.prefix if port == "output" else symbols

    @zero_copy
    def work(self, samples: np.ndarray) -> np.ndarray:
        rows, length = samples.shape
        total = self.port_length("output", length)
        symbols = samples.reshape(rows, length // self.fft_size, self.fft_size)
        order = np.arange(-self.prefix, self.fft_size) % self.fft_size
        return symbols.take(order, axis=2).reshape(rows, total)


class CyclicPrefixRemoval(_Prefix):
    """Drops the first `prefix` of every `prefix` + `fft_size` samples.

    >>> print(CyclicPrefixRemoval(fft_size=3, prefix=1)([3, 1, 2, 3, 6, 4, 5, 6]).real)
    [[1. 2. 3. 4. 5. 6.]]
    """

    def port_length(self, port: str, symbols: int) -> int:
        count = _count(symbols, self.prefix + self.fft_size, "OFDM symbols with their prefix")
        return count * self.fft_size if port == "output" else symbols

    @zero_copy
    def work(self, samples: np.ndarray) -> np.ndarray:
        rows, total = len(samples), self.port_length("output", samples.shape[1])
        symbols = samples.reshape(rows, total // self.fft_size, self.prefix + self.fft_size)
        return symbols[..., self.prefix :].copy().reshape(rows, total)


class TappedDelayLine(Block):
    """A multipath channel: y[n] = Σ G_p(t_n) · x[n − `latency` − delays[p] · sample_rate].

    Sample n since the last `reset` has the time t_n = start_time + n / sample_rate. The line starts
    empty, and keeps its samples and its clock from frame to frame.

    Delays between samples need `bandwidth`. Each path then is a filter whose response, within that
    band, is within `tolerance` of the exact delay's. These filters add `latency` whole samples to
    all paths, which `OfdmDemodulator` takes out. A prefix of `memory` samples is enough.

    Parameters:
        delays: of the paths, in seconds.
        gains: G, as (paths, receive antennas, transmit antennas) or (paths,); or a function from
            times in seconds to (times, paths, receive antennas, transmit antennas).
        sample_rate: in Hz. With the default of 1, delays and times are in samples.
        bandwidth: the width of the signal around 0 Hz; for OFDM, subcarriers · spacing.
        max_doppler: a bound on the Doppler shifts in `gains`, in Hz. With it the function is
            interpolated, within `tolerance`; without it, it is evaluated for every sample.
        start_time: in seconds.
        tolerance: relative to a path's amplitude.

    >>> print(TappedDelayLine(delays=[0, 2], gains=[1, 0.5])([1, 0, 0, 0]).real)
    [[1.  0.  0.5 0. ]]
    """

    samples = Input(SAMPLES)
    output = Output(SAMPLES)

    delays = Parameter((0.0,), unit="s", at_least=0, below=math.inf, array=True)
    gains = Parameter((1.0,))
    sample_rate = Parameter(1.0, unit="Hz", above=0, below=math.inf)
    bandwidth = Parameter(unit="Hz", above=0, below=math.inf)
    max_doppler = Parameter(unit="Hz", at_least=0, below=math.inf)
    start_time = Parameter(0.0, unit="s", above=-math.inf, below=math.inf)
    tolerance = Parameter(1e-4, at_least=1e-6, at_most=0.1)

    _history = np.zeros((0, 0), np.complex64)  # the latest inputs
    _clock = 0  # the number of the next sample

    @property
    def latency(self) -> int:
        """The samples by which all paths come late. It does not depend on the delays."""
        return (self._taps.shape[1] - 1) // 2

    @property
    def memory(self) -> int:
        """How many samples back an output reaches: the shortest prefix without interference."""
        return int(self._shifts.max()) + self._taps.shape[1] - 1

    def prepare(self) -> None:
        self._shifts, self._taps = self._filters()
        self._antennas = self._gains_at(np.zeros(1)).shape[2:]
        self._moves = callable(self.gains) and self.max_doppler != 0
        self._step = _LONGEST_STEP
        if self._moves and self.max_doppler is None:
            self._step = 1
        elif self._moves:  # a chord over θ radians misses the unit circle by θ² / 8
            radians = 2 * math.pi * self.max_doppler / self.sample_rate
            self._step = int(np.clip(math.sqrt(8 * self.tolerance) / radians, 1, _LONGEST_STEP))

    def _filters(self) -> tuple[np.ndarray, np.ndarray]:
        """Each path's delay in whole samples, and the taps that follow it."""
        delays = np.ravel(self.delays) * float(self.sample_rate)
        if not delays.size or delays.max() > _LONGEST_DELAY:
            raise InputError(
                f"delays must hold one or more delays in seconds, of at most {_LONGEST_DELAY} "
                f"samples at sample_rate = {self.sample_rate:g}."
            )
        delays = delays.round(9)  # so that rounding does not move a path off its sample
        shifts = delays.astype(np.int64)
        if self.bandwidth is not None:
            band = self.bandwidth / self.sample_rate
            taps = fractional_taps(delays - shifts, band, self.tolerance)
            return shifts, np.ascontiguousarray(taps, np.float32)
        if (delays != shifts).any():
            raise InputError(
                "Some delays fall between samples; give the signal's bandwidth, in which they "
                "are to hold."
            )
        return shifts, np.ones((len(shifts), 1), np.float32)

    def _gains_at(self, samples: np.ndarray) -> np.ndarray:
        """(samples, paths, receive antennas, transmit antennas); still gains come only once."""
        if callable(self.gains):
            gains = np.asarray(self.gains(self.start_time + samples / self.sample_rate))
            given, wanted = gains.shape, (len(samples), len(self._shifts))
        else:
            gains = np.atleast_1d(self.gains)
            given, wanted = gains.shape, (1, len(self._shifts))
            gains = gains[None, :, None, None] if gains.ndim == 1 else gains[None]
        if gains.ndim != 4 or gains.shape[:2] != wanted or not gains.size:
            times = f"{len(samples)} times, " if callable(self.gains) else ""
            raise InputError(
                f"gains has the shape {given}, but must have ({times}{len(self._shifts)} paths, "
                "receive antennas, transmit antennas)."
            )
        if gains.dtype.kind not in "iufc" or not np.isfinite(gains).all():
            raise InputError("gains must be finite numbers.")
        return gains.astype(np.complex64, copy=False)

    def reset(self) -> None:
        self._history, self._clock = TappedDelayLine._history, 0

    def rows(self, port: str) -> int | None:
        receive, transmit = self._antennas
        return transmit if port == "samples" else receive

    @zero_copy
    def work(self, samples: np.ndarray) -> np.ndarray:
        (receive, transmit), step, length = self._antennas, self._step, samples.shape[1]
        if len(samples) != transmit:
            raise InputError(f"gains has {transmit} transmit antennas, not {len(samples)}.")
        # Steps count from the reset, so that the output does not depend on where frames end.
        first, skipped = divmod(self._clock, step)
        steps = math.ceil((skipped + length) / step)
        line = self._load(samples, self.memory + skipped, steps * step - skipped - length)
        out = np.empty((receive, steps, step), np.complex64)
        batch = max(1, _BATCH // (len(self._shifts) * transmit * max(step, receive)))
        for start in range(0, steps, batch):
            count = min(batch, steps - start)
            delayed = self._delayed(line, start * step, count)
            out[:, start : start + count] = self._weigh(delayed, first + start).swapaxes(0, 1)
        self._clock += length
        out = out.reshape(receive, steps * step)
        return np.ascontiguousarray(out[:, skipped : skipped + length])

    def _load(self, samples: np.ndarray, before: int, after: int) -> np.ndarray:
        """The frame, with so many earlier samples before it and zeros after it."""
        end = before + samples.shape[1]
        line = np.zeros((len(samples), end + after), np.complex64)
        if len(self._history) == len(samples):
            kept = self._history[:, max(0, self._history.shape[1] - before) :]
            line[:, before - kept.shape[1] : before] = kept
        line[:, before:end] = samples
        self._history = line[:, end - self.memory : end].copy()
        return line

    def _delayed(self, line: np.ndarray, start: int, steps: int) -> np.ndarray:
        """What each path carries, as (steps, paths · transmit antennas, samples of a step)."""
        rows = len(self._shifts) * len(line)
        delayed = self.buffer("delayed", (rows, steps * self._step), np.complex64)
        newest = self.memory + start - self._shifts
        _filter(line.view(np.float32), newest, self._taps, delayed.view(np.float32))
        return delayed.reshape(rows, steps, self._step).swapaxes(0, 1)

    def _weigh(self, delayed: np.ndarray, first: int) -> np.ndarray:
        """The sum over paths and antennas, as (steps, receive antennas, samples of a step)."""
        steps, rows, step = delayed.shape
        interpolates = self._moves and step > 1
        count = steps + 1 if interpolates else steps
        knots = (first + np.arange(count)) * step if self._moves else np.zeros(1)
        gains = self._gains_at(knots).swapaxes(1, 2).reshape(len(knots), -1, rows)
        if not interpolates:
            return gains @ delayed
        both = np.concatenate([gains[:-1], np.diff(gains, axis=0)], axis=1) @ delayed
        level, slope = np.split(both, 2, axis=1)
        return level + slope * (np.arange(step, dtype=np.float32) / step)


@kernel(fast=True)
def _filter(line: np.ndarray, newest: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """Row (path, antenna) of `out` becomes Σ taps[path, k] · line[antenna, newest[path] + n − k].

    The taps are real, so both arrays come as float32, with two numbers for a sample.
    """
    for path in range(len(taps)):
        for antenna in range(len(line)):
            row = out[path * len(line) + antenna]
            for i in range(len(row)):
                row[i] = 0
            for k in range(taps.shape[1]):
                tap, source = taps[path, k], line[antenna, 2 * (newest[path] - k) :]
                for i in range(len(row)):
                    row[i] += tap * source[i]
