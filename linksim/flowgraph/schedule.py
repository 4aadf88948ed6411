"""Moving one frame through a netlist."""

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any, TypeGuard

import numpy as np

from blocks.block import Block
from blocks.errors import InputError
from blocks.linear import LinearFilter
from blocks.ports import BITS, SAMPLES, Port
from linksim.flowgraph.netlist import Netlist


class Schedule:
    """Calls each block in turn, and adds up in `seconds` the time that each takes."""

    def __init__(self, netlist: Netlist) -> None:
        self.netlist = netlist
        self.seconds = dict.fromkeys(netlist.blocks, 0.0)
        self._frames: dict[Port, np.ndarray] = {}
        self._steps = {
            path: (_work_of(block), [netlist.sources[port] for port in block.inputs], block.outputs)
            for path, block in netlist.blocks.items()
        }
        self._fused = list(self._fusable_pairs())
        for first, _ in self._fused:
            del self._steps[netlist.path(first)]

    def _fusable_pairs(self) -> Iterator[tuple[LinearFilter, LinearFilter]]:
        """Two matrices in a row are applied as one, unless something looks between them."""
        taken: set[int] = set()
        for first in self.netlist.blocks.values():
            if _is_plain_filter(first) and id(first) not in taken:
                sinks = self.netlist.sinks[first.output]
                if len(sinks) == 1 and _is_plain_filter(second := sinks[0].block):
                    taken.add(id(second))
                    yield first, second

    def announce(self, symbols: int) -> None:
        """Tell the blocks the length of the coming frames."""
        netlist = self.netlist
        known: dict[int, int | None] = {}
        for path, (_, sources, _) in self._steps.items():
            block = netlist.blocks[path]
            block.symbols = symbols
            if not sources:
                block.bits_due = netlist.bits_due(block, symbols, known)
        for first, second in self._fused:
            step = second.after(first).work, [netlist.sources[first.samples]], second.outputs
            self._steps[netlist.path(second)] = step

    def run_frame(self) -> None:
        frames, seconds = self._frames, self.seconds
        before = perf_counter()
        for path, (work, sources, outputs) in self._steps.items():
            try:
                result = work(*[frames[port] for port in sources])
            except InputError as error:
                raise type(error)(f"In {path}: {error}") from None
            except Exception as error:
                error.add_note(f"in block {path}")
                raise
            if len(outputs) == 1:
                frames[outputs[0]] = result
            elif outputs:
                frames.update(zip(outputs, result, strict=True))
            now = perf_counter()
            seconds[path] += now - before
            before = now


def _is_plain_filter(block: Block) -> TypeGuard[LinearFilter]:
    return type(block).work is LinearFilter.work


def _work_of(block: Block) -> Callable[..., Any]:
    """A user's block may write to its inputs, and return any array-like."""
    if type(block).work.__module__.startswith("blocks."):
        return block.work
    outputs = block.outputs
    return lambda *inputs: _conformed(block.work(*map(np.copy, inputs)), outputs, block.symbols)


def _conformed(result: Any, outputs: list[Port], symbols: int) -> Any:
    if len(outputs) < 2:
        return _as_frame(result, outputs[0], symbols) if outputs else None
    if not isinstance(result, tuple | list) or len(result) != len(outputs):
        names = ", ".join(port.name for port in outputs)
        raise InputError(f"work must return one array for each output: {names}.")
    return [_as_frame(data, port, symbols) for data, port in zip(result, outputs, strict=True)]


def _as_frame(data: Any, port: Port, symbols: int) -> np.ndarray:
    if data is None:
        raise InputError(f"work returned nothing for the output '{port.name}'.")
    kind, array = port.kind, np.asarray(data)
    if kind is BITS and not ((array == 0) | (array == 1)).all():
        raise InputError(f"the output '{port.name}' carries bits, but holds more than 0 and 1.")
    if np.isnan(array).any():
        raise InputError(f"the output '{port.name}' holds NaN.")
    if "bits" in kind.axes:
        array = array.reshape(-1)
    elif kind is SAMPLES:
        array = np.atleast_2d(array)
    if array.ndim != len(kind.axes) or (
        "symbols" in kind.axes and array.shape[kind.axes.index("symbols")] != symbols
    ):
        raise InputError(
            f"the output '{port.name}' has shape {array.shape}, but must be "
            f"({', '.join(kind.axes)}) with {symbols} symbols."
        )
    return np.require(array, kind.dtype, ["C", "W"])
