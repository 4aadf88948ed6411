"""The points of a scenario of schemes, each checked before any work starts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np

from blocks.constellations import constellation
from blocks.detection import DETECTORS, Detector
from blocks.errors import InputError
from linksim.chains.link import Link
from linksim.chains.mcs import fixed_mcs
from linksim.chains.settings import ADAPTIVE, STAGES, LinkSettings
from linksim.channels.band import draw_bands
from linksim.channels.draws import draw
from linksim.channels.files import ChannelFile
from linksim.channels.files.drops import WidebandDrops
from linksim.channels.files.fading_blocks import FadingBlocks
from linksim.channels.ofdm import OfdmSettings
from linksim.channels.settings import FLAT_MODELS, MODEL_KEYS, ChannelSettings, System
from linksim.channels.sources import antenna_arrays
from linksim.channels.state import Estimate
from linksim.experiments.link.entries import Entry
from linksim.study.grid import Key, Tables, shown
from linksim.study.user_code import is_reference, load_reference

_SETTLED_DB = 5  # that the outer loop can take off its back-off in one realisation


@dataclass(frozen=True, eq=False)
class Point:
    """One point of the grid. `values` holds the swept keys."""

    values: dict[str, Any]
    system: System
    channel: ChannelSettings
    link: LinkSettings | None
    entries: list[Entry]
    file: ChannelFile | FadingBlocks | WidebandDrops | None
    link_notes: Sequence[str] = ()
    ofdm: OfdmSettings | None = None

    @property
    def has_csi_error(self) -> bool:
        """Whether the channel that is met differs from the base station's estimate."""
        channel = self.channel
        if self.ofdm and self.ofdm.grid.edges[1] > 1 and channel.model not in FLAT_MODELS:
            return True
        if (self.ofdm or channel.csi_delay) and (self.moves or callable(channel.model)):
            return True
        return self.has_estimation_error

    @property
    def moves(self) -> bool:
        return bool(self.channel.dopplers(self.users).any())

    @property
    def domain(self) -> str | None:
        """That of its link's grid, if it has one."""
        if self.ofdm:
            return self.ofdm.domain
        spans_blocks = self.link and self.link.coded and self.channel.fading_blocks > 1
        return "frequency" if spans_blocks or (self.link and self.link.estimates) else None

    @property
    def has_estimation_error(self) -> bool:
        if self.channel.csi_error is None:
            return bool(self.file and self.file.has_estimate)
        return self.channel.csi_error > 0

    @property
    def users(self) -> int:
        return len(self.system.antennas or ())

    def draw(self, seed: int, realization: int) -> tuple[Any, Estimate]:
        recording: Any = self.file.recording(realization) if self.file else None
        if self.ofdm:
            where = seed, realization, recording
            return next(draw_bands(self.system, self.channel, self.ofdm, 1, *where))
        return draw(self.system, self.channel, seed, realization, recording)


class PointChecker:
    """Makes points, and checks once what several of them share."""

    def __init__(self, entries: Sequence[Entry], folder: Path) -> None:
        self._entries, self._folder = entries, folder
        self._files: dict[str, ChannelFile] = {}
        self._checked_entries: dict[str, list[Entry]] = {}
        self._link_notes: dict[str, list[str]] = {}

    def point(self, tables: Tables, swept: Mapping[Key, Any]) -> Point:
        system = System(**tables["system"])
        channel = self._channel(tables["channel"])
        link = self._link(tables["link"]) if "link" in tables else None
        file: Any = self._file(system, channel) if channel.model == "file" else None
        ofdm = None
        if "ofdm" in tables:
            ofdm = OfdmSettings(
                **({"subcarriers": file.subcarriers} if file else {}) | tables["ofdm"]
            )
        checked = {"system": system, "channel": channel, "link": link, "ofdm": ofdm}
        # As validated where there is such a field, so that "16-QAM" reads 16qam.
        values = {
            key: shown(getattr(checked.get(table), key, typed))
            for (table, key), typed in swept.items()
        }
        if link and not ofdm:
            _check_fading_blocks(channel.fading_blocks, link)
        if file:
            sizes: dict[str, Any] = {
                "bs_antennas": file.bs_antennas,
                "user_antennas": file.user_antennas,
            }
            system = System(**system.chosen() | sizes)
            file = _as_read(file, channel, ofdm, link)
        if system.bs_antennas is None or system.antennas is None:
            key = "user_antennas" if system.bs_antennas else "bs_antennas"
            raise InputError(f"system.{key} is missing; add it.")

        _check_channel(system, channel, ofdm)
        serving = tables["design"], system.bs_antennas, system.antennas
        if repr(serving) not in self._checked_entries:
            self._checked_entries[repr(serving)] = [e.at_point(*serving) for e in self._entries]
        entries = self._checked_entries[repr(serving)]
        point = Point(values, system, channel, link, entries, file, (), ofdm)
        if link and ofdm:
            link = link.with_frame(ofdm.grid.data_uses)
            if link.has_pilots:
                _check_pilots(point, ofdm)
        for entry in entries:
            entry.link_model(link)  # refuses an objective that does not fit the link
        if link is None:
            return point
        carrying = repr((link, link.frame_uses, system.antennas, point.domain))
        if carrying not in self._link_notes:
            notes = _checked_link(link, system.antennas, point.domain).notes
            self._link_notes[carrying] = [n for n in notes if not (ofdm and "channel_uses" in n)]
        frames = ceil(link.channel_uses / link.frame_uses)
        if ofdm:
            frames = channel.fading_blocks * ofdm.slots(link.channel_uses, channel.fading_blocks)
        notes = [*self._link_notes[carrying], *_feedback_notes(link, frames)]
        return replace(point, link_notes=notes)

    def _channel(self, table: Mapping[str, Any]) -> ChannelSettings:
        table = _implied_model(table) | dict(table)
        if is_reference(table.get("model")):
            table["model"] = load_reference(table["model"], self._folder, "channel.model")
        return ChannelSettings(**table)

    def _link(self, table: Mapping[str, Any]) -> LinkSettings:
        if is_reference(table.get("coding")):
            table = {
                **table,
                "coding": load_reference(table["coding"], self._folder, "link.coding"),
            }
        return LinkSettings(**table)

    def _file(self, system: System, channel: ChannelSettings) -> ChannelFile:
        options = {key: getattr(channel, key) for key in MODEL_KEYS["file"]}
        path = self._folder / Path(options.pop("file")).expanduser()
        options |= {"user_antennas": system.antennas, "bs_antennas": system.bs_antennas}
        if repr((path, options)) not in self._files:
            self._files[repr((path, options))] = ChannelFile(path, **options)
        return self._files[repr((path, options))]


def _as_read(
    file: ChannelFile,
    channel: ChannelSettings,
    ofdm: OfdmSettings | None,
    link: LinkSettings | None,
) -> ChannelFile | FadingBlocks | WidebandDrops:
    if ofdm is None:
        return FadingBlocks(file, channel.fading_blocks) if channel.fading_blocks > 1 else file
    if channel.fading_blocks > 1:
        raise InputError(
            "With [ofdm], each drop of a file is a realisation; leave out fading_blocks."
        )
    return WidebandDrops(
        file, ofdm, ofdm.slots(link.channel_uses) if link else 1, channel.csi_delay
    )


def _check_channel(system: System, channel: ChannelSettings, ofdm: OfdmSettings | None) -> None:
    antennas = system.antennas or ()
    for key in ("speed_m_s", "direction_deg"):
        if (given := np.size(getattr(channel, key))) not in (1, len(antennas)):
            raise InputError(
                f"channel.{key} has {given} entries for {len(antennas)} users; give one per user, "
                f"or one for all, or list values to try as sweep.{key}."
            )
    if channel.is_wideband and ofdm is None:
        raise InputError(
            f'channel.model = "{channel.model}" is a wideband channel; add an [ofdm] table, as '
            "with subcarriers = 72."
        )
    if str(channel.model).startswith("cdl"):
        for each in set(antennas):
            antenna_arrays(channel, each, system.bs_antennas or 0)


def _check_pilots(point: Point, ofdm: OfdmSettings) -> None:
    """For all the streams that a built-in scheme can send. Others are checked as they are sent."""
    antennas = point.system.antennas or ()
    private = [min(each, point.system.bs_antennas or 0) for each in antennas]
    for entry in point.entries:
        if entry.function or entry.is_capacity:
            continue
        streams = max(private) if entry.name == "tdma" else sum(private)
        if "rsma" in entry.name:
            streams += min(private)
        elif entry.name == "flores":
            streams += 1
        try:
            replace(ofdm.grid, streams=streams)
        except InputError as error:
            raise InputError(f"ofdm, for {entry.label}: {error}") from None


def _feedback_notes(link: LinkSettings, frames: int) -> Iterator[str]:
    """Each realisation starts anew, and so needs many frames."""
    if frames < link.transmissions:
        raise InputError(
            f"link.harq needs a frame for each of {link.transmissions} transmissions; raise "
            f"link.channel_uses to {link.transmissions * link.frame_uses}, or much more."
        )
    if 1 < link.transmissions > frames / 10:
        yield (
            f"A realisation has only {frames} frames, and throughput lacks the codewords that are "
            "still under way at its end; raise link.channel_uses."
        )
    if 0 < link.outer_loop_step_db * link.target_bler * frames < _SETTLED_DB:
        yield (
            f"The outer loop starts anew in each realisation, and may not settle in {frames} "
            "frames; raise link.channel_uses or link.outer_loop_step_db."
        )


def _implied_model(channel: Mapping[str, Any]) -> dict[str, Any]:
    """Without a `model`, the one whose keys are given."""
    implied = [model for model, keys in MODEL_KEYS.items() if channel.keys() & keys]
    return {"model": implied[-1]} if implied else {}


def _check_fading_blocks(blocks: int, link: LinkSettings) -> None:
    if blocks > link.channel_uses:
        raise InputError(
            f"channel.fading_blocks is {blocks:,}, but link.channel_uses only "
            f"{link.channel_uses:,}; that counts the uses of all blocks together, so raise it."
        )


def _checked_link(link: LinkSettings, user_antennas: Sequence[int], domain: str | None) -> Link:
    for stage in STAGES:
        name = (
            ADAPTIVE
            if isinstance(link.modulation, tuple)
            else link.modulation_of(0, stage == "common")
        )
        streams = min(user_antennas) if stage == "common" else max(user_antennas)
        code_rate = link.code_rate_of(stage == "common")
        if link.coded and code_rate and name != ADAPTIVE:
            fixed_mcs(constellation(name), code_rate, link.framing)  # refuses what cannot be
        largest = [] if name == ADAPTIVE else [constellation(name)] * streams
        try:
            DETECTORS.get(link.detector_of(stage), Detector).check(largest, link.coded)
        except InputError as error:
            raise InputError(f"link.detector: {error}") from None
    built = Link(len(user_antennas), domain=domain, **link.chosen())
    if not link.is_standard:
        built.graph.blocks  # noqa: B018 (wires and checks it)
    return built
