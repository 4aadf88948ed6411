"""The base class of all blocks."""

import inspect
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import replace
from functools import cached_property
from math import prod
from pathlib import Path
from traceback import walk_tb
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from blocks.arguments import RAW_ERRORS, ArgumentError, Numbers, explains_types, shown
from blocks.errors import InputError, suggest
from blocks.parameters import Parameter
from blocks.ports import Kind, Port, PortDeclaration
from blocks.stacks import Position, aligned

Work = TypeVar("Work", bound=Callable[..., Any])


class Errors(NamedTuple):
    """So many `errors` in so many `trials`, as a block reports them."""

    errors: int
    trials: int


def zero_copy(work: Work) -> Work:
    """Marks a `work` method that neither writes to its inputs nor keeps them.

    It gets the flowgraph's shared buffers in place of copies, and must return contiguous arrays
    of its ports' own types. A subclass's `work` does not inherit the mark.
    """
    work.is_zero_copy = True  # type: ignore[attr-defined]
    return work


class Block:
    """One step of signal processing: ports and parameters as class attributes, and `work`.

    The constructor takes the parameters, in the order of their declaration. Outside a flowgraph,
    call a block like a function: `Mapper("qpsk")([0, 1, 1, 0])`.

    >>> from blocks import SAMPLES, Input, Output, Parameter
    >>> class Gain(Block):
    ...     samples, output = Input(SAMPLES), Output(SAMPLES)
    ...     gain = Parameter(1.0, above=0)
    ...     def work(self, samples):
    ...         return self.gain * samples
    >>> print(Gain(2)([1, 3]).real)
    [[2. 6.]]
    """

    declared_parameters: ClassVar[dict[str, Parameter]] = {}
    given_parameters: frozenset[str] = frozenset()  # those that were set, and are no mere default
    name: str = ""  # defaults to the class name in snake case
    user: Any = None  # the number of the user whom it serves, set by the standard link
    symbols: int = 0  # the length of the current frame at this block, set by the flowgraph
    bits_due: int | None = None  # what a bit source must deliver in that frame, likewise
    frame_position = Position()  # of that frame in the run, likewise
    takes_stacks = False  # True if its matrices may be stacks; a subclass must say so again
    waiting_stacks: Mapping[str, np.ndarray] = {}  # see `update_stacks`
    _plain_parameters: ClassVar[dict[str, Parameter]] = {}  # neither fixed nor overridden
    _declared_ports: ClassVar[dict[str, PortDeclaration]] = {}
    draws_per_symbol = False  # True if `rng` gives each symbol its own independent numbers
    _is_prepared = False
    _is_updating = False
    _seed: Sequence[int] | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.declared_parameters = {each.name: each for each in _declared(cls, Parameter).values()}
        cls._declared_ports = _declared(cls, PortDeclaration)
        cls.takes_stacks = vars(cls).get("takes_stacks", False)
        for name, inherited in cls.declared_parameters.items():
            value = inspect.getattr_static(cls, inherited.attribute)
            if not hasattr(value, "__get__"):  # a plain `survivors = 4` in a subclass
                own = cls.declared_parameters[name] = replace(inherited, default=value)
                own.__set_name__(cls, inherited.attribute)
                setattr(cls, inherited.attribute, own)
                cls.given_parameters = _with_given(cls, {name})
        cls._plain_parameters = {
            name: each
            for name, each in cls.declared_parameters.items()
            if not each.fixed and inspect.getattr_static(cls, each.attribute) is each
        }
        cls.__signature__ = _signature(cls)  # type: ignore[attr-defined]

    def __init__(self, *values: Any, **named: Any) -> None:
        declared = self.declared_parameters
        if not declared:
            super().__init__(*values, **named)
            return
        positional = dict(zip(declared, values, strict=False))
        if len(values) > len(declared) or positional.keys() & named:
            raise InputError(f"{type(self).__name__} takes {', '.join(declared)}, once each.")
        given, presets = positional | named, self.given_parameters
        if presets:  # a subclass's plain attributes
            presets = _with_given(self, given.keys() & declared).difference(given)
        try:
            Block.update(self, **{name: self._value(name) for name in presets}, **given)
        except RAW_ERRORS as error:  # parameters have no annotations to hold them against
            if isinstance(error, InputError) or _arose_in_own_method(error):
                raise
            listed = ", ".join(f"{shown(value)} as {name}" for name, value in given.items())
            name = type(self).__name__
            raise ArgumentError(f"{name} cannot take {listed}; see help({name}).") from error

    # What a block defines: `work`, and any of the others.

    def work(self, *inputs: Any, **unused: Any) -> Any:
        """Turn one frame per input into one frame per output (a tuple, if there are several).

        The inputs are the block's own copies, unless the method is marked `zero_copy`.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a work method.")

    def declare_ports(self) -> None:
        """Call `add_port` for the ports that depend on `fixed` parameters."""

    def prepare(self) -> None:
        """Derive whatever depends on the parameters alone, once and not per frame."""

    def reset(self) -> None:
        """Forget what earlier frames left behind, such as counts."""

    def start_run(self) -> None:
        """Called before the first frame of every run, to open a file say."""

    def end_run(self) -> None:
        """Called after the last frame of every run, also of one that breaks off."""

    def report(self) -> Mapping[str, Errors | float]:
        """What the block has measured since the last `reset`, by name. A float is a mean."""
        return {}

    def rows(self, port: str) -> int | None:
        """The number of streams or antennas on a port, if the parameters fix it."""
        return None

    def port_length(self, port: str, symbols: int) -> int:
        """The length of a frame on a port, when the first input's is `symbols`.

        For a source, `symbols` is the flowgraph's frame. Raise an InputError to refuse a length.
        """
        return symbols

    def bits_wanted(self, port: str, symbols: int, downstream: int | None) -> int | None:
        """The bits that an input takes in a frame, given what the block's outputs must deliver.

        This is how a source learns how much to produce. None means no opinion.
        """
        return downstream

    def symbols_left(self) -> int | None:
        """For a source that runs out, the channel uses that it can still fill.

        The flowgraph asks before the run and before each frame, and ends the run at 0.
        """
        return None

    def latch(self, *late_inputs: np.ndarray) -> None:
        """Take the frames of the `late` inputs, once every block has worked."""

    # Parameters

    def update(self, **parameters: Any) -> None:
        """Set parameters, for a new channel realisation say, then `prepare`.

        A block that declares none takes any name. A refused update changes nothing.
        """
        before = self.__dict__.copy()
        try:
            self._store(parameters)
            if self._is_updating:  # called from `prepare`, which must not start over
                return
            self._is_updating = True
            if not self._is_prepared:
                self.declare_ports()
            self.prepare()
            self._is_prepared, self._is_updating = True, False
        except BaseException:
            self.__dict__ = before
            raise

    def update_stacks(self, **parameters: Any) -> None:
        """`update`, where an array of three axes is a stack of matrices, one for each channel.

        Unless the block `takes_stacks`, the flowgraph gives it one channel after the other.
        """
        if not self.takes_stacks:
            stacks = {n: v for n, v in parameters.items() if getattr(v, "ndim", 0) == 3}
            parameters |= {name: stack[0] for name, stack in stacks.items()}
            self.waiting_stacks = stacks
        self.update(**parameters)

    def ensure_prepared(self) -> None:
        """Make up for a constructor that set declared parameters without calling this class's."""
        if self.declared_parameters and not self._is_prepared:
            Block.update(self)

    def _assign(self, name: str, value: Any) -> None:
        if self._is_prepared:
            self.update(**{name: value})
        else:  # in a constructor, where the other parameters may still be missing
            self._store({name: value})

    def _value(self, name: str) -> Any:
        return getattr(self, self.declared_parameters[name].attribute)

    def _store(self, values: Mapping[str, Any]) -> None:
        held, plain = self.__dict__, self._plain_parameters
        was_updating, self._is_updating = self._is_updating, True
        try:
            for name, value in values.items():
                if name in plain:  # the usual case, without detours
                    each = plain[name]
                    held[each.attribute] = each.checked(value) if each.has_rules else value
                else:
                    setattr(self, self._attribute_to_set(name, value), value)
            if not was_updating and not values.keys() <= self.given_parameters:
                self._note_given(values)
            self._reconcile_aliases()
        finally:
            self._is_updating = was_updating

    def _attribute_to_set(self, name: str, value: Any) -> str:
        declared = self.declared_parameters
        if name not in declared:
            if declared and (not hasattr(self, name) or name in self.ports):
                hint = suggest(name, declared)
                raise InputError(f"{type(self).__name__} has no parameter '{name}'; {hint}")
            return name
        if declared[name].fixed and self._is_prepared and value != self._value(name):
            raise InputError(
                f"{name} decides the ports of a {type(self).__name__}, so it cannot change; "
                "give it to the constructor of a new one."
            )
        return declared[name].attribute

    def _note_given(self, values: Mapping[str, Any]) -> None:
        declared = self.declared_parameters
        given = {name for name in values if name in declared and values[name] is not None}
        if given <= self.given_parameters:
            return
        quantities = [declared[name].quantity for name in given]
        if len(set(quantities)) < len(quantities):
            twice = [n for n in sorted(given) if quantities.count(declared[n].quantity) > 1]
            raise InputError(f"{type(self).__name__} takes {' or '.join(twice)}, not both.")
        self.given_parameters = _with_given(self, given)

    def _reconcile_aliases(self) -> None:
        """Work out the parameters that are aliases of the one in `given_parameters`."""

    # Calling, random numbers, ports and memory

    @explains_types
    def __call__(self, *inputs: Numbers) -> Any:
        self.ensure_prepared()
        if len(inputs) != len(self.inputs):
            names = ", ".join(port.name for port in self.inputs)
            raise ArgumentError(
                f"{type(self).__name__} takes the inputs ({names}), one array each."
            )
        frames: list[np.ndarray] = [
            np.array(data, dtype=port.kind.dtype, ndmin=len(port.kind.axes), order="C")
            for port, data in zip(self.inputs, inputs, strict=True)
        ]
        for port, frame in zip(self.inputs, frames, strict=True):
            if port.kind.time_axis is not None:
                self.symbols = frame.shape[port.kind.time_axis]
                break
        result = self.work(*frames)
        if isinstance(result, tuple):
            return tuple(np.array(part) for part in result)
        return None if result is None else np.array(result)

    @cached_property
    def rng(self) -> np.random.Generator:
        """This block's own random stream. A flowgraph derives it from its seed and the name."""
        seed: Any = self._seed
        if seed is not None and max(seed, default=0) < 2**32:
            seed = np.array(seed, np.uint32)  # the same stream, but sooner
        return np.random.Generator(np.random.PCG64(seed))

    def reseed(self, seed: Sequence[int]) -> None:
        """Restart `rng` from a seed."""
        self._seed = seed
        self.__dict__.pop("rng", None)

    @cached_property
    def ports(self) -> dict[str, Port]:
        """All ports by name, in the order of declaration."""
        return {
            name: Port(self, name, each.kind, each.is_input, each.optional)
            for name, each in self._declared_ports.items()
        }

    @property
    def inputs(self) -> list[Port]:
        """The input ports, in order."""
        return [port for port in self.ports.values() if port.is_input]

    @property
    def outputs(self) -> list[Port]:
        """The output ports, in order."""
        return [port for port in self.ports.values() if not port.is_input]

    def add_port(
        self, name: str, kind: Kind, *, is_input: bool, optional: bool = False, late: bool = False
    ) -> Port:
        """Declare, or retype, a port that depends on the constructor's arguments."""
        self.ports[name] = Port(self, name, kind, is_input, optional, late)
        return self.ports[name]

    @cached_property
    def _buffers(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """By name, the array that was handed out last, and all of its memory."""
        return {}

    def buffer(self, name: str, shape: tuple[int, ...], dtype: type) -> np.ndarray:
        """Uninitialised memory, aligned for SIMD, that is reused from frame to frame."""
        array, memory = self._buffers.get(name, (None, None))
        if array is not None and array.shape == shape:
            return array
        if memory is None or memory.dtype != dtype or memory.size < prod(shape):
            array = memory = aligned(shape, dtype)
        else:
            array = np.ndarray(shape, dtype, memory)
        self._buffers[name] = array, memory
        return array


def _arose_in_own_method(error: Exception) -> bool:
    """Whether it passed through a method that the user wrote, who then needs the raw error."""
    return any(
        isinstance(frame.f_locals.get("self"), Block)
        and not Path(frame.f_code.co_filename).is_relative_to(Path(__file__).parent)
        for frame, _ in walk_tb(error.__traceback__)
    )


def _declared(cls: type, kind: type) -> dict[str, Any]:
    """The class attributes of one kind, the inherited ones first."""
    return {
        name: each
        for owner in reversed(cls.__mro__)
        for name, each in vars(owner).items()
        if isinstance(each, kind)
    }


def _with_given(block: Block | type[Block], names: Set[str]) -> frozenset[str]:
    """The block's `given_parameters` with these names, each in the place of its aliases."""
    declared = block.declared_parameters
    quantities = {declared[name].quantity for name in names}
    earlier = (name for name in block.given_parameters if declared[name].quantity not in quantities)
    return frozenset({*earlier, *names})


def _signature(cls: type[Block]) -> inspect.Signature | None:
    """What `help` shows for a class whose constructor is the one made of its parameters."""
    if cls.__init__ is not Block.__init__ or not cls.declared_parameters:
        return None
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    return inspect.Signature(
        [inspect.Parameter(n, kind, default=p.default) for n, p in cls.declared_parameters.items()]
    )
