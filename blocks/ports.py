"""Named, typed ports, and the kinds of data that cross them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from blocks.block import Block


@dataclass(frozen=True)
class Kind:
    """What one frame looks like on a port."""

    name: str
    dtype: type
    axes: tuple[str, ...]


# Bits and LLRs are flat: stream after stream, and within a stream symbol after symbol.
BITS = Kind("bits", np.uint8, ("bits",))
LLRS = Kind("llrs", np.float32, ("bits",))
SAMPLES = Kind("samples", np.complex64, ("rows", "symbols"))
MATRICES = Kind("matrices", np.complex64, ("symbols", "receive antennas", "transmit antennas"))


@dataclass(frozen=True, eq=False)
class Port:
    """One end of a connection. An `optional` output may stay open."""

    block: Block
    name: str
    kind: Kind
    is_input: bool
    optional: bool = False


class PortDeclaration:
    """A port as a class attribute; reading it from a block gives that block's `Port`."""

    is_input: bool

    def __init__(self, kind: Kind, *, optional: bool = False) -> None:
        self.kind = kind
        self.optional = optional

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, block: Block | None, owner: type) -> Any:
        return self if block is None else block.ports[self.name]


class Input(PortDeclaration):
    """Declares an input: `received = Input(SAMPLES)`."""

    is_input = True


class Output(PortDeclaration):
    """Declares an output: `bits = Output(BITS)`."""

    is_input = False
