"""Without AVX-512 the kernels take other steps, and order their lanes differently."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

SCRIPT = """
import numpy as np
from blocks import Awgn, ErrorCounter, Mapper, Sic, Slicer

rng, names, noise = np.random.default_rng(0), ["qpsk", "16qam", "64qam"], Awgn(0.1)
noise.reseed([1])
bits = rng.integers(2, size=12 * 101)
noisy = noise(Mapper(names)(bits))
cleaned = Sic(rng.normal(size=(3, 5, 6)).view(complex))(np.ones((5, 101)), noisy)
counter = ErrorCounter(names)
counter(Slicer(names)(noisy), bits)
results = np.concatenate([noisy, cleaned, counter.symbol_errors, counter.bit_errors], axis=None)
"""


def test_a_generic_processor_gives_the_same_samples_and_counts(tmp_path):
    own, file = {}, tmp_path / "results.npy"
    exec(SCRIPT, own)
    # Few optimisations, as they take most of the time; the vectors are split all the same.
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_OPT": "0", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run(
        [sys.executable, "-c", f"{SCRIPT}np.save({str(file)!r}, results)"],
        cwd=Path(__file__).parents[2],
        env=os.environ | settings,
        check=True,
    )
    np.testing.assert_allclose(np.load(file), own["results"], rtol=0, atol=1e-5)
