"""Sending a design over a grid of resource elements: OFDM, and flat links that need one.

A flat link needs a grid for pilots, or for codewords that span fading blocks. Its channels then
lie side by side, as subcarriers do.
"""

import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from blocks.errors import InputError
from blocks.ofdm.grid import Grid
from blocks.stacks import as_stack, columns, product, read_only, spread
from linksim.chains.adaptation import Choices, as_detected, stream_ladders, with_used_filters
from linksim.chains.mcs import Mcs
from linksim.chains.plan import Plan, Share, uses_of_each
from linksim.chains.pooling import pooled_formats
from linksim.chains.settings import STAGES, LinkSettings
from linksim.channels.band import Band
from linksim.channels.models import complex_gaussian
from linksim.channels.state import Channel
from linksim.design import Design, Receiver, Stage
from linksim.theory.estimated import Estimates, Reception, as_seen, reception
from linksim.theory.rates import stream_sinr

_LONGEST_FRAME = 2**16  # channel uses of a flat, uncoded link
_MOST_KEPT = 2**25  # bytes


class Transmission:
    """One time slot of a stack of designs, one for each subband, on one slot of a band.

    Attributes:
        estimates: what the receivers know of this design's streams; None if they know the truth,
            and until the pilots have been sent.
    """

    def __init__(
        self,
        design: Design,
        band: Band,
        settings: LinkSettings,
        share: Share,
        stages: int,
        seed: tuple[int, ...],
    ) -> None:
        self.design, self.band, self.settings = design, band, settings
        self.share, self.stages = share, stages
        self.powered = np.flatnonzero(design.powers.any(axis=0)).tolist()
        pilots = len(self.powered) if settings.has_pilots else 0
        added = 0 if band.ofdm else pilots * settings.pilots
        interleaved = settings.coded and band.grid.subcarriers > 1
        self.grid = _grid(band.grid, pilots, added, interleaved)
        self._responses: dict[int, np.ndarray] = {}
        self.estimates = self._with_error(seed) if settings.receiver_csi_error else None

    def responses(self, user: int) -> np.ndarray:
        """A user's true H W √p on the data elements. It is kept unless the band is wide."""
        if (found := self._responses.get(user)) is None:
            precoders = self.design.precoders * np.sqrt(self.design.powers)[:, None]
            found = read_only(self.band.responses(user, precoders))
            if found.nbytes * self.band.users <= _MOST_KEPT:
                self._responses[user] = found
        return found

    def plans(
        self, estimate: Channel | None, sound: Callable[["GridPlan"], None]
    ) -> Iterator["GridPlan"]:
        """A plan for each set of formats. `sound` sends a plan's pilots alone.

        Every plan fills the whole band, and counts the subbands whose formats it has.
        """
        settings = self.settings
        if not self.powered:
            return
        if settings.has_pilots and settings.adapts:
            ladders = stream_ladders(self.design, settings)
            trial = GridPlan(self, {s: ladders[s].schemes[0] for s in self.powered}, self.design)
            sound(trial)
            self.estimates = trial.estimates
        if settings.coded and settings.sic == "joint":  # what a linear receiver without SIC assures
            settings = settings.model_copy(update={"sic": "none", "detector": "mmse"})
        sinr_of: Callable[[Design], np.ndarray] = partial(self._link_sinr, settings)
        edges = self.grid.edges
        if settings.sinr_source == "estimate":
            if estimate is None:
                raise InputError('sinr_source = "estimate" needs the estimate; pass estimate=.')
            sinr_of = partial(_expected_sinr, channel=estimate, settings=settings)
            edges = np.arange(len(edges))
        choices = pooled_formats(self.design, sinr_of, edges, settings)
        design = replace(self.design, powers=self.design.powers * (choices.levels > 0))
        for formats, counted in _compatible(choices):
            plan = GridPlan(self, formats, design, None if settings.coded else counted)
            yield plan
            self.estimates = self.estimates or plan.estimates

    def _link_sinr(self, settings: LinkSettings, design: Design) -> np.ndarray:
        return self.sinr_with(self.band.on_subcarriers(design), self.estimates, settings)

    def sinr_with(
        self, design: Design, estimates: Estimates | None, settings: LinkSettings
    ) -> np.ndarray:
        """Behind the link's detectors, on each element, if this is what is sent and known."""
        if estimates is None:
            return self.band.on_elements(design, partial(_expected_sinr, settings=settings))
        received = self.reception(design, estimates, settings)
        return received.decoder_sinr if settings.coded else received.slicer_sinr

    def reception(self, design: Design, estimates: Estimates, settings: LinkSettings) -> Reception:
        """For this transmission's design, or one in which some of its streams are silent."""
        design = with_used_filters(design, settings)
        if "zf" in map(settings.detector_of, STAGES):
            forced = as_detected(*as_seen(design, estimates, self.band.like), settings)
            design = replace(design, receivers=forced.receivers)
        return self._reception(design, estimates, settings.residual)

    def _reception(self, design: Design, estimates: Estimates, residual: float) -> Reception:
        pooled = self.band.ofdm is not None
        return reception(design, self.band.like, self.responses, estimates, residual, pooled)

    def as_designed(self, residual: float) -> tuple[np.ndarray, np.ndarray]:
        """The SINRs behind the design's own filters, which set its rates, and the `energies`."""
        design = self.band.on_subcarriers(self.design)
        if self.estimates is None:  # nothing was sent
            sinr = self.band.on_elements(design, partial(stream_sinr, residual=residual))
            return sinr, np.zeros(2)
        received = self._reception(design, self.estimates, residual)
        return received.sinr, received.energies

    def _with_error(self, seed: tuple[int, ...]) -> Estimates:
        """Each user knows its H up to an independent Gaussian error, and the precoders exactly."""
        design, like = self.band.on_subcarriers(self.design), self.band.like
        rng = np.random.default_rng(seed)
        variances = self.settings.receiver_csi_error * np.full(like.users, like.mean_gains)
        deviations = np.sqrt(np.repeat(variances, like.user_antennas))[:, None]

        def responses(design: Design, true: Channel) -> np.ndarray:
            errors = deviations * complex_gaussian(rng, true.fading.shape)
            known = replace(true, fading=true.fading + errors)
            precoders = design.precoders * np.sqrt(design.powers)[:, None]
            return product(known.matrix, precoders).astype(np.complex64)

        known = self.band.on_elements(design, responses)
        powers = spread(design.powers.sum(axis=1), len(known)) * np.ones(len(known))
        each = [np.ascontiguousarray(known[:, rows]) for rows in like.rows]
        streams = list(range(design.streams))
        return Estimates(streams, each, np.outer(powers, variances / like.path_loss))


class GridPlan(Plan):
    """A plan whose frame is one slot of a grid. Its `channel` has the slot's first symbol alone.

    Attributes:
        patterns: for each stream that is sent, which of the grid's pilots it has.
        counted: whether a stream's errors count on a subcarrier, shape (subcarriers, streams).
        estimates: what the receivers know, once they do; None if they know the truth.
    """

    def __init__(
        self,
        transmission: Transmission,
        formats: dict[int, Mcs],
        design: Design,
        counted: np.ndarray | None = None,
    ) -> None:
        self.transmission, self.band, self.grid = transmission, transmission.band, transmission.grid
        settings, share = transmission.settings, transmission.share
        self._set_up(self.band.on_subcarriers(design), formats, settings, share)
        self._stage_count = transmission.stages
        self.subband_powers = design.powers[:, self.streams]
        self._silenced = self.band.on_subcarriers(
            self.subband_powers < transmission.design.powers[:, self.streams]
        )
        self.patterns = [transmission.powered.index(stream) for stream in self.streams]
        if counted is not None and not counted[:, self.streams].all():
            self.counted = counted[self.grid.subband_of]
        self.estimates = transmission.estimates if settings.receiver_csi_error else None

    @cached_property
    def channel(self) -> Channel:  # type: ignore[override]
        return replace(self.band.like, fading=self.band.fading[:, 0])

    @cached_property
    def sinr(self) -> np.ndarray:
        return self.transmission.sinr_with(self.sent, self.estimates, self._settings)

    def blind(self) -> Plan:
        """The plan as receivers have it before they know the channel: with zeros in its place."""
        view, like = copy(self), self.band.like
        view.stages = []
        for user, antennas in enumerate(like.user_antennas):
            nothing = np.zeros((1, antennas, len(self.streams)), complex)
            stages = self.sent.receivers[user].stages
            unfiltered = (Stage(s.streams, np.zeros((len(s.streams), antennas))) for s in stages)
            view.stages.append(self._stages_of(Receiver(*unfiltered), nothing, like.noise))
        return view

    def known(self, user: int) -> tuple[np.ndarray, Any]:
        """How the streams reach a user who needs no pilots, and the error that it expects."""
        variances: Any
        if self.estimates is None:
            responses, variances = self.transmission.responses(user), 0.0
        else:
            responses, variances = self.estimates.responses[user], self.estimates.variances[:, user]
        responses = columns(responses, self.streams)
        if self._silenced.any():
            responses = responses * spread(~self._silenced, len(responses))[:, None]
        return np.ascontiguousarray(responses), variances

    def record(self, user: int, responses: np.ndarray, variances: np.ndarray) -> None:
        """Keep what a user has estimated from its pilots. What may still change is copied."""
        shape = len(variances), self.band.like.user_antennas[user], len(self.streams)
        if responses.shape != shape:
            raise InputError(
                f"The estimator of user {user} gave responses of shape {responses.shape}, but must "
                f"give {shape}: as many elements as variances, antennas, streams."
            )
        if self.estimates is None:
            users = self.band.users
            unknown = np.zeros((len(responses), users))
            self.estimates = Estimates(self.streams, [responses] * users, unknown)
        self.estimates.responses[user] = (
            responses.copy() if responses.flags.writeable else responses
        )
        self.estimates.variances[:, user] = variances

    def as_known(self, user: int, responses: np.ndarray, variances: Any) -> Plan:
        """The plan for one user's receiver, made from these responses and no other channel."""
        receiver, noise = self._receivers[user], self.band.like.noise + variances
        if self.grid.interleaved:
            places = self.grid.subcarriers * len(self.grid.data_symbols)
            pick = partial(_picked, self.grid.order, places)
            responses, noise = pick(responses), pick(noise) if np.ndim(noise) else noise
            receiver = _with_filters_picked(receiver, pick)
        elif self._settings.is_joint:  # its stages' filters are joined, and so must be equally many
            pick = partial(_picked, np.arange(len(responses)), len(responses))
            receiver = _with_filters_picked(receiver, pick)
        view = copy(self)
        view.stages = [{}] * user + [self._stages_of(receiver, responses, noise)]
        return view

    @cached_property
    def _receivers(self) -> tuple[Receiver, ...]:
        return with_used_filters(self.sent, self._settings).receivers


def flat_bands(
    design: Design, channel: Channel, settings: LinkSettings, channel_uses: int
) -> Iterator[tuple[slice, Band, float]]:
    """A stack of flat channels, frame by frame: which of them, their band, and its weight."""
    fading = as_stack(channel.fading)[:, None]
    count, like = len(fading), channel[0] if channel.shape else channel
    uses = uses_of_each(channel_uses, count)

    def band(own: slice, each: int, total: int) -> Band:
        grid = Grid(own.stop - own.start, each, (), subband=1, uses=total)
        return Band(fading[own], grid, like)

    if settings.coded:
        frames = math.ceil(channel_uses / settings.frame_uses)
        for frame in range(frames):
            first = frame * count // frames
            own = slice(first, max((frame + 1) * count // frames, first + 1))
            each = math.ceil(settings.frame_uses / (own.stop - first))
            yield own, band(own, each, settings.frame_uses), 1 / frames
        return
    goes_alone = settings.adapts or design.shares.ndim == 3 or np.ndim(design.durations) == 2
    first = 0
    while first < count:
        each = int(uses[first])
        most = 1 if goes_alone else max(_LONGEST_FRAME // each, 1)
        own = slice(first, first + int((uses[first : first + most] == each).sum()))
        size = own.stop - first
        for part in uses_of_each(each, math.ceil(each / _LONGEST_FRAME)).tolist():
            yield own, band(own, part, part * size), size / count * part / each
        first = own.stop


@lru_cache(maxsize=32)
def _grid(grid: Grid, streams: int, added_symbols: int, interleaved: bool) -> Grid:
    """Cached, since a grid works out its tables once. Added pilot symbols come first."""
    pilots = tuple(range(added_symbols)) or grid.pilot_symbols
    symbols = grid.symbols + added_symbols
    return replace(
        grid, symbols=symbols, pilot_symbols=pilots, streams=streams, interleaved=interleaved
    )


def _picked(order: np.ndarray, places: int, stack: np.ndarray) -> np.ndarray:
    """The entries in this order, of a stack that is spread evenly over so many places."""
    return stack.take(order * len(stack) // places, 0)


def _with_filters_picked(receiver: Receiver, pick: Callable[[np.ndarray], np.ndarray]) -> Receiver:
    def picked(stage: Stage) -> Stage:
        return (
            stage if stage.filters is None else Stage(stage.streams, pick(as_stack(stage.filters)))
        )

    return Receiver(*map(picked, receiver.stages))


def _expected_sinr(design: Design, channel: Channel, settings: LinkSettings) -> np.ndarray:
    sinr = stream_sinr(as_detected(design, channel, settings), channel, settings.residual)
    return as_stack(sinr, 2, float)


def _compatible(choices: Choices) -> Iterator[tuple[dict[int, Mcs], np.ndarray]]:
    """Sets of formats that cover all subbands, each with where it counts: (subbands, streams).

    Subbands can share one if they agree on the streams that both send.
    """
    groups: list[tuple[np.ndarray, set[bytes]]] = []
    rows = [own.tobytes() for own in choices.levels.astype(np.uint8)]
    for row in sorted(set(rows)):
        own = np.frombuffer(row, np.uint8)
        for levels, members in groups:
            if ((levels == own) | (levels == 0) | (own == 0)).all():
                np.maximum(levels, own, out=levels)
                members.add(row)
                break
        else:
            groups.append((own.copy(), {row}))
    for levels, members in groups:
        if formats := Choices(choices.ladders, levels[None]).of(0):
            yield formats, np.array([[row in members] for row in rows]) & (choices.levels > 0)
