"""The flowgraph: connect blocks, then run."""

from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from zlib import crc32

from blocks.block import Block
from blocks.errors import InputError, suggest
from blocks.ports import Port
from blocks.probes import Probe
from linksim.flowgraph import export
from linksim.flowgraph.netlist import Netlist
from linksim.flowgraph.schedule import Schedule
from linksim.flowgraph.wiring import Endpoint, Wiring

Seed = int | Sequence[int]


class Flowgraph:
    """Blocks and their connections, run one `frame` of channel uses at a time.

    Each block draws from its own random stream, derived from `seed` and the block's path, so
    the same seed gives the same counts, and a probe or a new block disturbs no other.
    """

    def __init__(self, seed: Seed = 0, frame: int = 8192) -> None:
        self.frame = _whole_number("frame", frame)
        self.wiring = Wiring()
        self._seed = entropy(seed)
        self._schedule: Schedule | None = None
        self._seeded: set[str] = set()

    def connect(self, *chain: Endpoint) -> None:
        """Connect each block or port to the next. An output may feed many inputs."""
        self._schedule = None
        self.wiring.connect(*chain)

    def probe(self, port: Endpoint | str, limit: int | None = 10_000) -> Probe:
        """Record any port, a block's first output, or a path such as "user0/sic.cleaned"."""
        if isinstance(port, str):
            port = self._find_port(port)
        if isinstance(port, Block):
            port = (port.outputs or port.inputs)[0]
        probe = Probe(port.kind, limit)
        self.wiring.add(probe)
        self.wiring.drivers[probe.input] = port
        self._schedule = None
        return probe

    def validate(self) -> None:
        """Raise a WiringError for a mismatched, open or looped connection. `run` does this."""
        self._scheduled().netlist.check_rows()

    def run(self, symbols: int) -> None:
        """Send this many channel uses. Counts add up over runs until `reset`."""
        frames, rest = divmod(_whole_number("symbols", symbols), self.frame)
        self.validate()
        schedule = self._scheduled()
        for length, repeats in ((self.frame, frames), (rest, 1)):
            if length and repeats:
                schedule.announce(length)
                for _ in range(repeats):
                    schedule.run_frame()

    def reset(self, seed: Seed | None = None) -> None:
        """Clear counts, probes and times, and restart the random streams."""
        if seed is not None:
            self._seed = entropy(seed)
        schedule = self._scheduled()
        for path, block in schedule.netlist.blocks.items():
            self._reseed(path, block)
            block.reset()
            schedule.seconds[path] = 0.0

    @property
    def blocks(self) -> dict[str, Block]:
        """The working blocks by path, in running order."""
        return self._scheduled().netlist.blocks

    @property
    def seconds(self) -> dict[str, float]:
        """The time spent in each block."""
        return dict(self._scheduled().seconds)

    def to_dot(self) -> str:
        return export.to_dot(self.wiring)

    def to_mermaid(self) -> str:
        return export.to_mermaid(self.wiring)

    def draw(self, path: str | Path) -> None:
        """Write the graph as a picture (.png, .pdf, .svg), as DOT (.dot) or as Mermaid (.mmd)."""
        export.write(self.wiring, Path(path))

    def _scheduled(self) -> Schedule:
        if self._schedule is None:
            self._schedule = Schedule(Netlist(self.wiring))
            for path, block in self._schedule.netlist.blocks.items():
                if path not in self._seeded:
                    self._reseed(path, block)
        return self._schedule

    def _reseed(self, path: str, block: Block) -> None:
        block.reseed((crc32(path.encode()), *self._seed))
        self._seeded.add(path)

    def _find_port(self, label: str) -> Port:
        ports = dict(self.wiring.all_ports())
        if label not in ports:
            raise InputError(f"There is no port '{label}'; {suggest(label, ports)}")
        return ports[label]


def _whole_number(name: str, value: float) -> int:
    if not isinstance(value, Real) or not value >= 1 or value % 1 != 0:
        raise InputError(f"{name} must be a positive whole number, not {value!r}.")
    return int(value)


def entropy(seed: Seed) -> tuple[int, ...]:
    words = tuple(seed) if isinstance(seed, Sequence) else (seed,)
    if not all(isinstance(word, Real) and word >= 0 and word % 1 == 0 for word in words):
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    return tuple(map(int, words))
