"""A flowgraph with its hierarchy flattened, checked and put in running order."""

from graphlib import CycleError, TopologicalSorter

from blocks.block import Block
from blocks.ports import BITS, SAMPLES, Port
from linksim.flowgraph.wiring import HierBlock, Wiring, WiringError


class Netlist:
    """Raises a WiringError for an open or looped connection.

    Attributes:
        blocks: the blocks that do work, by path such as "user0/sic", in topological order.
        sources: for each of their inputs, the output that feeds it.
        sinks: for each of their outputs, the inputs that it feeds.
    """

    def __init__(self, wiring: Wiring) -> None:
        self._paths: dict[int, str] = {}
        self._drivers: dict[Port, Port] = {}
        self.blocks: dict[str, Block] = {}
        self._collect(wiring, "")
        blocks = self.blocks.values()
        self.sources = {port: self._source(port) for block in blocks for port in block.inputs}
        self.sinks: dict[Port, list[Port]] = {port: [] for b in blocks for port in b.outputs}
        for sink, source in self.sources.items():
            self.sinks[source].append(sink)
        self._sort()
        for port, sinks in self.sinks.items():
            if not sinks and not port.optional:
                raise WiringError(
                    f"The output {self.label(port)} ({port.kind.name}) is open; "
                    f"connect it{self._candidates(port)} or probe it."
                )

    def path(self, block: Block) -> str:
        return self._paths.get(id(block), type(block).__name__)

    def label(self, port: Port) -> str:
        return f"{self.path(port.block)}.{port.name}"

    def check_rows(self) -> None:
        """Refuse connections whose ends disagree on the number of streams or antennas."""
        for sink, source in self.sources.items():
            given, taken = source.block.rows(source.name), sink.block.rows(sink.name)
            if given is not None and taken is not None and given != taken:
                unit = "rows (streams or antennas)" if sink.kind is SAMPLES else "streams"
                advice = "" if sink.kind is SAMPLES else "; give it one constellation per stream"
                raise WiringError(
                    f"Cannot connect {self.label(source)} to {self.label(sink)}: the first "
                    f"gives {given} {unit}, but the second takes {taken}{advice}."
                )

    def bits_due(self, block: Block, symbols: int, known: dict[int, int | None]) -> int | None:
        """What the blocks downstream want from this block's first bit output in a frame.

        `known` keeps the answers, by block, for further calls with the same `symbols`.
        """
        if id(block) not in known:
            output = next((port for port in block.outputs if port.kind is BITS), None)
            known[id(block)] = self._common_wish(output, symbols, known) if output else None
        return known[id(block)]

    def _common_wish(self, output: Port, symbols: int, known: dict[int, int | None]) -> int | None:
        wishes: dict[int, Port] = {}
        for sink in self.sinks[output]:
            downstream = self.bits_due(sink.block, symbols, known)
            if (wish := sink.block.bits_wanted(sink.name, symbols, downstream)) is not None:
                wishes[wish] = sink
        if len(wishes) > 1:
            takers = " and ".join(f"{self.label(port)} takes {n}" for n, port in wishes.items())
            raise WiringError(f"{self.label(output)} cannot feed both: {takers} bits a frame.")
        return next(iter(wishes), None)

    def _collect(self, wiring: Wiring, prefix: str) -> None:
        self._drivers.update(wiring.drivers)
        for name, block in zip(wiring.names(), wiring.blocks, strict=True):
            if id(block) in self._paths:
                raise WiringError(
                    f"{self.path(block)} and {prefix}{name} are the same block; make one for each."
                )
            self._paths[id(block)] = prefix + name
            if isinstance(block, HierBlock):
                self._collect(block.wiring, f"{prefix}{name}/")
            else:
                self.blocks[prefix + name] = block

    def _source(self, port: Port) -> Port:
        """Follow a connection back through hierarchical ports and probed inputs."""
        trail = [port]
        while port.is_input or isinstance(port.block, HierBlock):
            if port not in self._drivers:
                raise WiringError(
                    f"Nothing drives {self.label(port)} ({port.kind.name}); "
                    f"connect an output to it{self._candidates(port)}."
                )
            port = self._drivers[port]
            if port in trail:
                raise _loop([self.label(each) for each in reversed([*trail, port])])
            trail.append(port)
        if id(port.block) not in self._paths:
            raise WiringError(f"{self.label(port)} is probed, but is not in this flowgraph.")
        return port

    def _candidates(self, loose: Port) -> str:
        """Other loose ends that would fit, as a hint."""
        used = {*self._drivers, *self._drivers.values()}
        fits = [
            self.label(port)
            for block in self.blocks.values()
            for port in (block.outputs if loose.is_input else block.inputs)
            if port.kind is loose.kind and port not in used and block is not loose.block
        ]
        return f" (perhaps {' or '.join(fits)})" if fits else ""

    def _sort(self) -> None:
        feeders = {
            path: [self.path(self.sources[port].block) for port in block.inputs]
            for path, block in self.blocks.items()
        }
        try:
            TopologicalSorter(feeders).prepare()
        except CycleError as error:
            cycle = error.args[1]
            closing = next(
                port
                for port in self.blocks[cycle[-1]].inputs
                if self.path(self.sources[port].block) == cycle[-2]
            )
            ends = [self.label(self.sources[closing]), self.label(closing)]
            raise _loop([*cycle[:-2], *ends]) from None
        # Depth first, so that a frame is used while it is still in the cache.
        ordered: dict[str, Block] = {}

        def visit(path: str) -> None:
            if path not in ordered:
                for feeder in feeders[path]:
                    visit(feeder)
                ordered[path] = self.blocks[path]

        for path in feeders:
            visit(path)
        self.blocks = ordered


def _loop(stations: list[str]) -> WiringError:
    return WiringError(f"{' -> '.join(stations)} closes a loop; a flowgraph cannot feed back.")
