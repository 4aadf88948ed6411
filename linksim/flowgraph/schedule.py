"""Moving one frame through a netlist."""

from time import perf_counter
from typing import Any

import numpy as np

from blocks.errors import InputError
from blocks.ports import BITS, SAMPLES, Port
from linksim.flowgraph.netlist import Netlist


class Schedule:
    """Calls each block in turn, and adds up in `seconds` the time that each takes."""

    def __init__(self, netlist: Netlist) -> None:
        self.netlist = netlist
        self.seconds = dict.fromkeys(netlist.blocks, 0.0)
        self._frames: dict[Port, np.ndarray] = {}
        self._steps = [
            (
                path,
                block,
                [netlist.sources[port] for port in block.inputs],
                block.outputs,
                type(block).work.__module__.startswith("blocks."),
            )
            for path, block in netlist.blocks.items()
        ]

    def announce(self, symbols: int) -> None:
        """Tell the blocks the length of the coming frames."""
        for _, block, sources, _, _ in self._steps:
            block.symbols = symbols
            if not sources:
                block.bits_due = self.netlist.bits_due(block, symbols)

    def run_frame(self) -> None:
        frames, seconds = self._frames, self.seconds
        before = perf_counter()
        for path, block, sources, outputs, built_in in self._steps:
            try:
                if built_in:
                    result = block.work(*[frames[port] for port in sources])
                else:
                    # A user's block may write to its input, or return any array-like.
                    result = block.work(*[frames[port].copy() for port in sources])
                    result = _conformed(result, outputs, block.symbols)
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
