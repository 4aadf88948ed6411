"""White Gaussian noise, from a generator that vectorises.

Sample i of a frame is the Box-Muller transform of SplitMix64(key + i), with a new key for each
frame from the block's random stream. Of the 64 bits, 40 set the radius and 24 the angle, so the
tails end at sqrt(2 ln 2^41) = 7.5 σ per axis, where 1e-13 of the probability is left.
"""

import math

import numpy as np
from numpy import float32, int32, uint64

from blocks.block import Block
from blocks.errors import InputError
from blocks.jit import kernel
from blocks.ports import SAMPLES, Input, Output


class Awgn(Block):
    """y = x + z, with z ~ CN(0, `variance`) per complex sample.

    Give either `variance`, or `esn0_db` for symbols of unit energy.
    """

    samples = Input(SAMPLES)
    output = Output(SAMPLES)

    variance: float

    def __init__(self, variance: float | None = None, *, esn0_db: float | None = None) -> None:
        if variance is not None and esn0_db is not None:
            raise InputError("Awgn takes variance or esn0_db, not both.")
        self.update(variance=1.0 if variance is None else variance, esn0_db=esn0_db)

    @property
    def esn0_db(self) -> float:
        return -10 * math.log10(self.variance) if self.variance else math.inf

    @esn0_db.setter
    def esn0_db(self, value: float | None) -> None:
        if value is not None:
            self.variance = 10 ** (-value / 10)

    def prepare(self) -> None:
        if not 0 <= self.variance < math.inf:
            raise InputError(f"variance must be finite and not negative, not {self.variance}.")

    def work(self, samples: np.ndarray) -> np.ndarray:
        out = self.buffer("output", samples.shape, np.complex64)
        return gaussian(self.rng, self.variance, samples, out)


def gaussian(
    rng: np.random.Generator, variance: float, mean: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Fill `out` with CN(`mean`, `variance`) samples. Both arrays are contiguous complex64."""
    key = uint64(rng.bit_generator.random_raw())
    _add_noise(key, float32(math.sqrt(variance)), mean.reshape(-1), out.reshape(-1))
    return out


@kernel(fast=True)
def _add_noise(key: uint64, deviation: float32, mean: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        word = _split_mix(key + uint64(i) * uint64(0x9E3779B97F4A7C15))
        coarse, fine = int32(word >> uint64(33)), int32(word >> uint64(24) & uint64(511))
        uniform = float32(coarse) * float32(2**-31) + (float32(fine) + float32(0.5)) * float32(
            2**-40
        )
        radius = deviation * np.sqrt(abs(_log(uniform)))
        cosine, sine = _point_on_circle(int32(word & uint64(0xFFFFFF)))
        out[i] = mean[i] + complex(radius * cosine, radius * sine)


@kernel(inline=True)
def _split_mix(state: uint64) -> uint64:
    state = (state ^ state >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> uint64(27)) * uint64(0x94D049BB133111EB)
    return state ^ state >> uint64(31)


@kernel(fast=True, inline=True)
def _log(x: float32) -> float32:
    """ln x to single precision: the exponent, plus the atanh series of a mantissa near 1."""
    raw = float32(x).view(int32)
    exponent = int32(int32(raw - 0x3F3504F3) >> 23)  # the bits of sqrt(1/2)
    mantissa = int32(raw - (exponent << 23)).view(float32)
    s = (mantissa - float32(1)) / (mantissa + float32(1))
    s2 = s * s
    series = float32(2) + s2 * (float32(2 / 3) + s2 * (float32(2 / 5) + s2 * float32(2 / 7)))
    return float32(exponent) * float32(math.log(2)) + s * series


@kernel(fast=True, inline=True)
def _point_on_circle(bits: int32) -> tuple[float32, float32]:
    """A uniform direction: 22 bits pick an angle within ±45°, two more the quadrant."""
    x = (float32(int32(bits >> 2)) - float32(2**21 - 0.5)) * float32(math.pi / 2**23)
    x2 = x * x
    sine = x + x * x2 * (float32(-1 / 6) + x2 * (float32(1 / 120) - x2 * float32(1 / 5040)))
    tail = float32(1 / 24) + x2 * (float32(-1 / 720) + x2 * float32(1 / 40320))
    cosine = float32(1) + x2 * (float32(-1 / 2) + x2 * tail)
    cosine = -cosine if bits & 1 else cosine
    return (sine, cosine) if bits & 2 else (cosine, sine)
