"""White Gaussian noise, from a generator that vectorises.

Sample i of a frame is the Box-Muller transform of SplitMix64(key + i), with a new key for each
frame from the block's random stream. Of the 64 bits, 40 set the radius and 24 the angle, so the
tails end at sqrt(2 ln 2^41) = 7.5 σ per axis, where 1e-13 of the probability is left.
"""

import math

import numpy as np
from numpy import float32, int32, uint32, uint64

from blocks.block import Block, zero_copy
from blocks.errors import InputError
from blocks.frames import new_frame
from blocks.parameters import Parameter
from blocks.ports import SAMPLES, Input, Output
from blocks.simd.vectors import Memory, Values, interleave, steps, vector_kernel, vectorised

_GOLDEN = uint64(0x9E3779B97F4A7C15)  # SplitMix64's step
_LANES = 64  # several registers' worth, since each sample is one long chain of operations


class Awgn(Block):
    """y = x + z, with z ~ CN(0, `variance`) per complex sample.

    Give one of `variance`, `esn0_db` and `ebn0_db`; the other two follow. The ratios hold for
    symbols of unit energy, and Es/N0 = Eb/N0 · `bits_per_symbol` · `code_rate`.

    >>> Awgn(ebn0_db=10, bits_per_symbol=2).variance
    0.05
    """

    samples = Input(SAMPLES)
    output = Output(SAMPLES)

    draws_per_symbol = True
    variance = Parameter(1.0, at_least=0, below=math.inf, optional=True)
    esn0_db = Parameter(unit="dB", at_least=-300, alias_of="variance")
    ebn0_db = Parameter(unit="dB", at_least=-300, alias_of="variance")
    bits_per_symbol = Parameter(unit="bit", above=0, below=math.inf)
    code_rate = Parameter(1.0, above=0, at_most=1)

    def _reconcile_aliases(self) -> None:
        given, bits = self.given_parameters, (self.bits_per_symbol or 0) * self.code_rate
        if "ebn0_db" in given and self.ebn0_db is not None:
            if not bits:
                raise InputError("ebn0_db needs bits_per_symbol, such as 4 for 16-QAM.")
            self.variance = 10 ** (-self.ebn0_db / 10) / bits
        elif "esn0_db" in given and self.esn0_db is not None:
            self.variance = 10 ** (-self.esn0_db / 10)
        elif self.variance is None:
            self.variance = 1.0
        # Stored unchecked, since any variance is allowed.
        esn0_db = -10 * math.log10(self.variance) if self.variance else math.inf
        ebn0_db = esn0_db - 10 * math.log10(bits) if bits else None
        ratios = {"esn0_db": esn0_db, "ebn0_db": ebn0_db}
        vars(self).update({name: ratios[name] for name in ratios.keys() - given})

    @zero_copy
    def work(self, samples: np.ndarray) -> np.ndarray:
        samples = np.ascontiguousarray(samples, np.complex64)  # a subclass may hand on any array
        out = new_frame(samples.shape)
        return gaussian(self.rng, self.variance, samples, out)


def gaussian(
    rng: np.random.Generator, variance: float, mean: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Fill `out` with CN(`mean`, `variance`) samples. Both arrays are contiguous complex64."""
    key = uint64(rng.bit_generator.random_raw())
    _add_noise(key, float32(math.sqrt(variance)), mean.ravel(), out.ravel())
    return out


@vector_kernel
def _add_noise(key: uint64, deviation: float32, mean: np.ndarray, out: np.ndarray) -> None:
    _box_muller(key, deviation, mean, out)


@vectorised
def _box_muller(key: Values, deviation: Values, mean: Memory, out: Memory) -> None:
    for first in steps(0, out.size, _LANES):
        states = (key + first * _GOLDEN).repeat(_LANES) + np.arange(_LANES, dtype=uint64) * _GOLDEN
        low, high = _split_mix(states).view(uint32).split()
        coarse, fine = (high >> 1).as_float(), ((high << 8 | low >> 24) & 511).as_float()
        radius = abs(_log(coarse * 2**-31 + (fine * 2**-40 + 2**-41))).sqrt() * deviation
        noise = interleave(*(radius * axis for axis in _point_on_circle(low)))
        out.store(first, mean.load(first, float32, 2 * _LANES) + noise)


def _split_mix(state: Values) -> Values:
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9
    state = (state ^ state >> 27) * 0x94D049BB133111EB
    return state ^ state >> 31


def _log(x: Values) -> Values:
    """ln x to single precision: the exponent, plus the atanh series of a mantissa near 1."""
    raw = x.view(int32)
    exponent = (raw - 0x3F3504F3) >> 23  # the bits of sqrt(1/2)
    mantissa = (raw - (exponent << 23)).view(float32)
    s = (mantissa - 1) / (mantissa + 1)
    s2 = s * s
    return exponent.as_float() * math.log(2) + s * (2 + s2 * (2 / 3 + s2 * (2 / 5 + s2 * (2 / 7))))


def _point_on_circle(bits: Values) -> tuple[Values, Values]:
    """A uniform direction: bits 2 to 23 pick an angle within ±45°, the lowest two the quadrant."""
    step = math.pi / 2**25
    x = (bits & 0xFFFFFC).as_float() * step - (2**23 - 2) * step
    x2 = x * x
    sine = x + x * x2 * (-1 / 6 + x2 * (1 / 120 - x2 * (1 / 5040)))
    cosine = 1 + x2 * (-1 / 2 + x2 * (1 / 24 + x2 * (-1 / 720 + x2 * (1 / 40320))))
    cosine = (cosine.view(uint32) ^ bits << 31).view(float32)
    return sine.where(bits & 2, cosine), cosine.where(bits & 2, sine)
