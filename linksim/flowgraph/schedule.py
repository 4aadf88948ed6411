"""Moving one frame through a netlist."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from blocks.block import Block
from blocks.errors import InputError
from blocks.frames import Pool, current_pool
from blocks.ports import BITS, Port
from blocks.stacks import Position
from linksim.flowgraph.netlist import Netlist, RequiredRows, defines


class Step(NamedTuple):
    """One call: `work` takes the frames of `sources`, and gives those of `outputs`."""

    path: str
    work: Callable[..., Any]
    sources: list[Port]
    outputs: list[Port]


Pass = Callable[[Netlist, dict[str, Step]], None]


class Schedule:
    """Calls each block in turn, and adds up in `seconds` the time that each takes.

    Each of the `passes` may rewrite the steps, by path, as long as the results stay the same.
    Which steps remain must decide their ports, since the last use of each port is remembered.
    """

    def __init__(self, netlist: Netlist, passes: Sequence[Pass] = ()) -> None:
        self.netlist = netlist
        self.seconds = dict.fromkeys(netlist.blocks, 0.0)
        self.position = Position()
        self.with_run_hooks = [
            block
            for block in netlist.blocks.values()
            if defines(block, "start_run") or defines(block, "end_run")
        ]
        self._passes = passes
        self._pool: Pool = {}
        self._known_last_uses: dict[tuple[object, ...], list[list[Port]]] = {}
        self._has_run = False
        self._plain_steps: dict[str, Step] = {}
        self._latches: list[Step] = []
        for path, block in netlist.blocks.items():
            inputs, outputs = block.inputs, block.outputs
            sources = [netlist.sources[port] for port in inputs if not port.late]
            is_zero_copy = getattr(block.work, "is_zero_copy", False)
            work = block.work if is_zero_copy else partial(_work_on_copies, block, outputs)
            self._plain_steps[path] = Step(path, work, sources, outputs)
            if late := [netlist.sources[port] for port in inputs if port.late]:
                self._latches.append(Step(path, block.latch, late, []))

    def start_run(self, required: Mapping[Port, RequiredRows], until: Sequence[Block]) -> None:
        """Take up the blocks' parameters. With `until`, leave out all that does not feed those."""
        for block in self.netlist.blocks.values():
            block.frame_position = self.position
        steps = self._plain_steps.copy()
        for rewrite in self._passes:
            rewrite(self.netlist, steps)
        self._required, self._is_whole = required, not until
        if until:
            needed = self.netlist.feeding(until)
            steps = {path: step for path, step in steps.items() if path in needed}
        self._steps = [*steps.values(), *([] if until else self._latches)]
        if (paths := (*steps, self._is_whole)) not in self._known_last_uses:
            self._known_last_uses[paths] = _last_uses(self._steps)
        self._spent = self._known_last_uses[paths]

    def announce(self, lengths: list[int]) -> None:
        """Tell each block the length of its coming frames."""
        netlist = self.netlist
        for block, symbols in zip(netlist.blocks.values(), lengths, strict=True):
            block.symbols = symbols
        due = netlist.bits_due()
        for block in netlist.origins:
            block.bits_due = due.get(id(block))

    def run_frame(self) -> None:
        outer = current_pool.set(self._pool)
        try:
            self._run_steps()
        finally:
            current_pool.reset(outer)

    def _run_steps(self) -> None:
        frames: dict[Port, np.ndarray] = {}
        seconds = self.seconds
        inspects = self._required or not self._has_run
        before = perf_counter()
        for (path, work, sources, outputs), spent in zip(self._steps, self._spent, strict=True):
            try:
                result = work(*[frames[port] for port in sources])
                if inspects:
                    self._inspect(result, outputs)
            except InputError as error:
                raise type(error)(f"In {path}: {error}") from None
            except Exception as error:
                error.add_note(f"in block {path}")
                raise
            if len(outputs) == 1:
                frames[outputs[0]] = result
            elif outputs:
                frames.update(zip(outputs, result, strict=True))
            del result  # so that the pool can hand out what no later step needs
            for port in spent:
                del frames[port]
            now = perf_counter()
            seconds[path] += now - before
            before = now
        self._has_run |= self._is_whole

    def _inspect(self, result: Any, outputs: list[Port]) -> None:
        """Hold a block to the rows required of it, and on the first frame to its ports' kinds."""
        for port, frame in zip(outputs, _per_output(result, outputs), strict=True):
            if not self._has_run:
                _require_exact(frame, port)
            if port in self._required:
                self._required[port].check(f"the output '{port.name}'", len(frame))


def _last_uses(steps: list[Step]) -> list[list[Port]]:
    """For each step, the ports whose frames no later one takes."""
    last = {port: at for at, step in enumerate(steps) for port in step.outputs + step.sources}
    spent: list[list[Port]] = [[] for _ in steps]
    for port, at in last.items():
        spent[at].append(port)
    return spent


def _work_on_copies(block: Block, outputs: list[Port], *inputs: np.ndarray) -> Any:
    """For a block that may write to its inputs, and return any array-like."""
    result = block.work(*map(np.copy, inputs))
    frames = list(map(_as_frame, _per_output(result, outputs), outputs))
    return frames[0] if len(frames) == 1 else frames


def _per_output(result: Any, outputs: list[Port]) -> Sequence[Any]:
    if len(outputs) < 2:
        return [result] if outputs else []
    if not isinstance(result, tuple | list) or len(result) != len(outputs):
        names = ", ".join(port.name for port in outputs)
        raise InputError(f"work must return one array for each output: {names}.")
    return result


def _as_frame(data: Any, port: Port) -> np.ndarray:
    if data is None:
        raise InputError(f"work returned nothing for the output '{port.name}'.")
    kind, array = port.kind, np.asarray(data)
    if kind == BITS and not ((array == 0) | (array == 1)).all():
        raise InputError(f"the output '{port.name}' carries bits, but holds more than 0 and 1.")
    if array.dtype.kind in "fc" and np.isnan(array).any():
        raise InputError(f"the output '{port.name}' holds NaN.")
    if kind.axes == BITS.axes:
        array = array.reshape(-1)
    elif kind.axes[0] == "rows" and array.ndim == len(kind.axes) - 1:
        array = array[None]
    elif array.ndim == 0:
        array = array.reshape([1 for _ in kind.axes])
    _require_shape(array, port)
    return np.require(array, kind.dtype, ["C", "W"])


def _require_shape(array: np.ndarray, port: Port) -> None:
    kind, block = port.kind, port.block
    fits, rule = array.ndim == len(kind.axes), ""
    if kind.time_axis is not None:
        length = block.port_length(port.name, block.symbols)
        fits = fits and array.shape[kind.time_axis] == length
        rule = f" with {length} symbols; a block that changes the length defines port_length"
    if not fits:
        raise InputError(
            f"the output '{port.name}' has shape {array.shape}, "
            f"but must be ({', '.join(kind.axes)}){rule}."
        )


def _require_exact(frame: Any, port: Port) -> None:
    dtype = np.dtype(port.kind.dtype)
    if not (isinstance(frame, np.ndarray) and frame.dtype == dtype and frame.flags.c_contiguous):
        raise InputError(
            f"the output '{port.name}' must be a contiguous {dtype} array, since work is marked "
            "zero_copy; convert it, or remove the mark."
        )
    _require_shape(frame, port)
