"""Connections between ports, and blocks made of blocks."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

from blocks.block import Block
from blocks.errors import InputError
from blocks.ports import Port

Endpoint = Block | Port


class WiringError(InputError):
    """A connection is mismatched, open, doubly driven or looped."""


class Wiring:
    """The blocks and connections of one level: a flowgraph, or the inside of its `owner`."""

    def __init__(self, owner: Block | None = None) -> None:
        self.owner = owner
        self.blocks: list[Block] = []
        self.drivers: dict[Port, Port] = {}

    def connect(self, *chain: Endpoint) -> None:
        if len(chain) < 2:
            raise WiringError("connect needs at least two blocks or ports.")
        for endpoint in chain:
            self.add(_block_of(endpoint))
        for position, (left, right) in enumerate(pairwise(chain)):
            # Within a chain, a named input is where the signal enters; it leaves by the output.
            through = position > 0 and isinstance(left, Port) and left.is_input
            self._join(self._end(_block_of(left) if through else left, True), self._end(right))

    def add(self, block: Block) -> None:
        if block is not self.owner and not any(block is each for each in self.blocks):
            self.blocks.append(block)

    def names(self) -> list[str]:
        """A distinct name per block; namesakes are numbered from the second on."""
        seen: Counter[str] = Counter()
        names = []
        for name in map(_own_name, self.blocks):
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
        return names

    def all_ports(self, prefix: str = "") -> Iterator[tuple[str, Port]]:
        """Every port at this level and below, with its path."""
        for name, block in zip(self.names(), self.blocks, strict=True):
            for port in block.ports.values():
                yield f"{prefix}{name}.{port.name}", port
            if isinstance(block, HierBlock):
                yield from block.wiring.all_ports(f"{prefix}{name}/")

    def _label(self, port: Port) -> str:
        names = dict(zip(map(id, self.blocks), self.names(), strict=True))
        return f"{names.get(id(port.block), _own_name(port.block))}.{port.name}"

    def _gives(self, port: Port) -> bool:
        """Seen from inside a hierarchical block, its inputs give and its outputs take."""
        return port.is_input == (port.block is self.owner)

    def _end(self, endpoint: Endpoint, giving: bool = False) -> Port:
        if isinstance(endpoint, Port):
            return endpoint
        ports = [port for port in endpoint.ports.values() if self._gives(port) == giving]
        ports = [port for port in ports if not port.optional] or ports
        if len(ports) == 1:
            return ports[0]
        side = "output" if giving else "input"
        if not ports:
            raise WiringError(f"{_own_name(endpoint)} has no {side}, so no chain can use one.")
        choices = " or ".join(map(self._label, ports))
        raise WiringError(f"{_own_name(endpoint)} has several {side}s; name one: {choices}.")

    def _join(self, source: Port, sink: Port) -> None:
        if not self._gives(source) or self._gives(sink):
            problem = "a connection runs from an output to an input"
        elif source.kind != sink.kind:
            problem = f"the first gives {source.kind.name}, but the second takes {sink.kind.name}"
        elif self.drivers.setdefault(sink, source) is not source:
            problem = f"that input is already driven by {self._label(self.drivers[sink])}"
        else:
            return
        raise WiringError(
            f"Cannot connect {self._label(source)} to {self._label(sink)}: {problem}."
        )


class HierBlock(Block):
    """A block made of blocks: declare ports as usual, and `connect` them in the constructor."""

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring(self)

    def connect(self, *chain: Endpoint) -> None:
        """As `Flowgraph.connect`. A chain may start at an own input or end at an own output."""
        self.wiring.connect(*chain)


def _block_of(endpoint: Endpoint) -> Block:
    if isinstance(endpoint, Port):
        return endpoint.block
    if isinstance(endpoint, Block):
        return endpoint
    if isinstance(endpoint, type):
        raise WiringError(
            f"connect got the class {endpoint.__name__}; write {endpoint.__name__}()."
        )
    raise WiringError(f"connect takes blocks and ports, not {type(endpoint).__name__}.")


def _own_name(block: Block) -> str:
    return block.name or re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(block).__name__).lower()
