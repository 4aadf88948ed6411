"""What the blocks that go between bits and symbols have in common."""

import numpy as np

from blocks.block import Block
from blocks.constellations import ConstellationsLike, per_stream
from blocks.errors import InputError


class Modem(Block):
    """A block with one constellation per stream."""

    def __init__(self, constellations: ConstellationsLike = ()) -> None:
        self.constellations = constellations
        self.prepare()

    def prepare(self) -> None:
        self._streams = per_stream(self.constellations)
        self._bits_per_use = sum(each.bits for each in self._streams)

    def rows(self, port: str) -> int | None:
        is_flexible = port == "bits" and self.ports[port].is_input  # bits can be cut anew
        return None if is_flexible else len(self._streams)

    def _symbols_filled(self, count: int, unit: str) -> int:
        """The channel uses that this many bits or LLRs fill."""
        symbols = count // self._bits_per_use if self._bits_per_use else self.symbols
        if count != symbols * self._bits_per_use:
            raise InputError(
                f"{count} {unit} do not fill whole symbols; "
                f"give a multiple of {self._bits_per_use}."
            )
        return symbols

    def _require_row_per_stream(self, samples: np.ndarray) -> None:
        if len(samples) != len(self._streams):
            raise InputError(
                f"Samples of {len(samples)} streams met {len(self._streams)} constellations; "
                "give one constellation per stream."
            )
