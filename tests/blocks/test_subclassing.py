"""A subclass may hand `super().work` arrays of any precision and memory order."""

import numpy as np
import pytest

import blocks

RNG = np.random.default_rng(0)
SAMPLES, MATRIX = (RNG.normal(size=(2, n, 2)).view(complex)[..., 0] for n in (64, 2))
BITS = RNG.integers(0, 2, 512)
STREAMS = ["16qam"] * 2


@pytest.mark.parametrize(
    ("block", "inputs"),
    [
        (blocks.Precoder(MATRIX), [SAMPLES]),
        (blocks.Sic(MATRIX), [SAMPLES, SAMPLES[::-1]]),
        (blocks.Awgn(0), [SAMPLES]),
        (blocks.Mapper(STREAMS), [BITS]),
        (blocks.Slicer(STREAMS), [SAMPLES]),
        (blocks.Demapper(STREAMS, 0.1), [SAMPLES]),
        (blocks.SoftMapper(STREAMS), [BITS - 0.3]),
        (blocks.LdpcEncoder([blocks.LdpcCode(512, 1024)]), [BITS]),
        (blocks.LdpcDecoder([blocks.LdpcCode(256, 512)]), [BITS - 0.3]),
        (blocks.SphereDetector(STREAMS, MATRIX), [SAMPLES]),
        (blocks.KBestDetector(STREAMS, MATRIX), [SAMPLES]),
    ],
    ids=lambda each: type(each).__name__,
)
def test_double_precision_in_fortran_order(block, inputs):
    expected, result = block(*inputs), block.work(*map(np.asfortranarray, inputs))
    if isinstance(result, tuple):
        expected, result = expected[0], result[0]
    np.testing.assert_allclose(result, expected, rtol=1e-4, atol=1e-5)
