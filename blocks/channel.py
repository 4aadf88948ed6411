"""Flat-fading MIMO channels. Noise is a block of its own."""

import numpy as np

from blocks.block import Block, zero_copy
from blocks.errors import InputError
from blocks.frames import new_frame
from blocks.matrices import LinearFilter, as_matrix, multiply
from blocks.noise import gaussian
from blocks.parameters import Parameter
from blocks.ports import MATRICES, SAMPLES, Input, Output
from blocks.stacks import read_only


class MimoChannel(LinearFilter):
    """y = H x / sqrt(L), for a fixed `matrix` H of shape (receive, transmit antennas).

    `path_loss` L is linear: one number, or one per receive antenna. A stack of matrices gives
    block fading: they are spread evenly over the channel uses of a run.

    >>> print(MimoChannel([[2, 4]], path_loss=4)([[1], [1]]).real)
    [[3.]]
    """

    takes_stacks = True
    path_loss = Parameter(1.0, above=0, array=True)

    def prepare(self) -> None:
        matrix, loss = as_matrix(self.matrix), np.asarray(self.path_loss).reshape(-1, 1)
        if len(loss) not in (1, matrix.shape[-2]):
            raise InputError("path_loss must be one number, or one per receive antenna.")
        self._matrix = as_matrix(matrix / np.sqrt(loss)) if np.count_nonzero(loss != 1) else matrix


class RayleighChannel(Block):
    """y = H x, with new i.i.d. CN(0, 1) entries in H for every vector.

    The `matrices` output tells a detector with `fading=True` what H was.

    >>> output, matrices = RayleighChannel(receive_antennas=2)(np.ones((3, 10)))
    >>> output.shape, matrices.shape
    ((2, 10), (10, 2, 3))
    """

    samples = Input(SAMPLES)
    output = Output(SAMPLES)
    matrices = Output(MATRICES, optional=True)

    draws_per_symbol = True
    receive_antennas = Parameter(1, whole=True, at_least=1)

    def rows(self, port: str) -> int | None:
        return self.receive_antennas if port == "output" else None

    @zero_copy
    def work(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        streams, symbols = samples.shape
        matrices = new_frame((symbols, self.receive_antennas, streams))
        matrices.fill(0)
        gaussian(self.rng, 1.0, matrices, matrices)
        out = new_frame((self.receive_antennas, symbols))
        return multiply(read_only(matrices), samples, out), matrices
