"""One user: decide the streams of its stages, in turn or jointly, then merge."""

from collections.abc import Callable
from typing import Any

import numpy as np

from blocks.block import Block, zero_copy
from blocks.demapping import SoftMapper
from blocks.detection.joint import DecoderFeedback
from blocks.matrices import RowSelector, Sic
from blocks.modulation import Mapper
from blocks.ofdm.estimation import RESPONSES, VARIANCES, ChannelEstimator
from blocks.ofdm.grid import GridDemapper
from blocks.ports import BITS, SAMPLES, Input, Output, Port
from blocks.splitting import BitDivider, BitJoiner, RateMerger
from linksim.chains.detectors import standard_detector
from linksim.chains.harq.receiver import HarqReceiver
from linksim.chains.places import Places, place_name
from linksim.chains.plan import Plan
from linksim.chains.settings import LinkSettings
from linksim.chains.transmission import GridPlan
from linksim.design import stage_names
from linksim.flowgraph.wiring import HierBlock


class ChannelUpdater(Block):
    """Hands a slot's estimates to the detectors and SIC, and only then lets its samples pass."""

    samples = Input(SAMPLES)
    responses = Input(RESPONSES)
    variances = Input(VARIANCES)
    output = Output(SAMPLES)

    def __init__(self, take: Callable[[np.ndarray, np.ndarray], None]) -> None:
        self._take = take

    @zero_copy
    def work(self, samples: np.ndarray, responses: np.ndarray, variances: np.ndarray) -> np.ndarray:
        self._take(responses, variances)
        return samples


class UserReceiver(HierBlock):
    """A stage without streams, and its SIC, pass the samples on untouched, which leaves the purely
    linear receiver of an excluded user. So K_c can change without rewiring.

    Without SIC, the "joint_detector" takes the streams of all stages. With feedback it serves the
    first stage only, and each later one has a "feedback_detector" that also gets priors from the
    decoders before it. A `harq` block, which goes back to earlier frames, stands for all stages.
    """

    received = Input(SAMPLES)
    message = Output(BITS)

    def __init__(
        self,
        user: int,
        stages: int,
        settings: LinkSettings,
        places: Places,
        on_grid: bool = False,
        harq: HarqReceiver | None = None,
    ) -> None:
        self.name = f"user{user}"
        self.user = user
        self.parts: dict[str, Block] = {}
        self._roles: list[tuple[str, str, str]] = []  # each part's kind, stage and path
        self._settings, self._places = settings, places
        self._coding = settings.framing.coding
        if settings.sic == "genie":
            self.sent_symbols = self.add_port("sent_symbols", SAMPLES, is_input=True)

        self._samples: Port = self._from_grid() if on_grid else self.received
        self._harq = harq
        self._layout: Any = None
        if harq:
            del self.ports["message"]
            self.connect(self._samples, harq.received)
            self.pass_on(*harq.inputs[1:], *harq.outputs)
            return
        self._dividers: dict[str, BitDivider] = {}  # by the name of the detector that feeds it
        self._weighs_noise: dict[str, bool] = {}  # by the same name
        wire = self._jointly if settings.is_joint else self._in_turn
        deciders = wire(stage_names(stages))
        *common, private = deciders.values()
        merger = self._part("merger", "private", RateMerger(user=self.user))
        self.connect(self._joined(common), merger.inputs[0], self.message)
        self.connect(private, merger.inputs[1])
        for stage, decider in deciders.items():
            self.connect(
                decider, self.add_port(f"{stage}_bits", BITS, is_input=False, optional=True)
            )

    def _part(self, part: str, stage: str, standard: Block) -> Block:
        name = place_name(part, stage)
        self._roles.append((part, stage, path := f"{self.name}/{name}"))
        self.parts[name] = self._places.fill(path, standard, self.user)
        return self.parts[name]

    def _from_grid(self) -> Port:
        """Wire what takes data, and estimates, out of a slot. Returns the data's samples."""
        extractor = self._part("extractor", "private", GridDemapper())
        self.connect(self.received, extractor)
        if not self._settings.has_pilots:
            return extractor.outputs[0]
        standard = ChannelEstimator(method=self._settings.receiver_csi)
        estimator = self._part("estimator", "private", standard)
        self.updater = ChannelUpdater(self._take_estimates)
        self.connect(self.received, estimator)
        sources = extractor.outputs[0], *estimator.outputs
        for source, port in zip(sources, self.updater.inputs, strict=True):
            self.connect(source, port)
        return self.updater.outputs[0]

    def _in_turn(self, stages: tuple[str, ...]) -> dict[str, Port]:
        """Wire a detector for each stage, with SIC between them. Returns each stage's bits."""
        samples, bits = self._samples, {}
        for stage in stages:
            decider = self._detector(stage, samples)
            if self._settings.coded:
                decider = self._decoder(stage, decider.outputs[0])
            bits[stage] = decider.outputs[0]
            if stage != "private" and self._settings.cancels:
                samples = self._cancel(stage, samples, decider)
        return bits

    def _jointly(self, stages: tuple[str, ...]) -> dict[str, Port]:
        """Wire detectors that take the streams of all stages. Returns each stage's bits."""
        outputs = self._divided("joint", len(stages), [])
        if not self._settings.coded:
            return dict(zip(stages, outputs, strict=True))
        bits, priors = {}, []
        for number, stage in enumerate(stages):
            decoder = self._decoder(stage, outputs[number])
            bits[stage] = decoder.outputs[0]
            if stage != "private" and self._settings.sic == "feedback":
                feedback = self._part("feedback", stage, DecoderFeedback())
                sources = outputs[number], *decoder.outputs[1:]
                for source, port in zip(sources, feedback.inputs, strict=True):
                    self.connect(source, port)
                priors.append(feedback.outputs[0])
                outputs = self._divided(stage.replace("common", "feedback"), len(stages), priors)
        return bits

    def _divided(self, name: str, stages: int, priors: list[Port]) -> list[Port]:
        """Wire a detector of all streams. Returns its output for each stage."""
        detector = self._detector(name, self._samples, a_priori=bool(priors))
        if priors:
            self.connect(self._joined(priors), detector.inputs[-1])
        divider = self._dividers[name] = BitDivider([0] * stages, self._settings.coded)
        divider.name = place_name("detector", name).replace("detector", "divider")
        self.connect(detector, divider)
        return divider.outputs

    def _joined(self, ports: list[Port]) -> Port:
        if len(ports) == 1:
            return ports[0]
        joiner = BitJoiner(len(ports), soft=ports[0].kind is not BITS)
        for source, port in zip(ports, joiner.inputs, strict=True):
            self.connect(source, port)
        return joiner.joined

    def _detector(self, stage: str, samples: Port, *, a_priori: bool = False) -> Block:
        standard = standard_detector(self._settings, stage, a_priori=a_priori)
        detector = self._part("detector", stage, standard)
        # Hard decisions behind given filters need no covariance, which is costly for a stack.
        is_plain = detector is standard and self._settings.detector_of(stage) == "elementwise"
        self._weighs_noise[stage] = self._settings.coded or not is_plain
        self.connect(samples, detector.inputs[0])
        return detector

    def _decoder(self, stage: str, llrs: Port) -> Block:
        is_heeded = stage != "private" and self._settings.sic in ("soft", "feedback")
        standard = self._coding.decoder(**self._settings.decoder_options, posterior=is_heeded)
        decoder = self._part("decoder", stage, standard)
        self.connect(llrs, decoder)
        return decoder

    def _cancel(self, stage: str, samples: Port, decider: Block) -> Port:
        """Wire SIC. Returns the samples that the next stage gets."""
        chain: list[Block | Port]
        if self._settings.sic == "genie":
            chain = [self.sent_symbols, self._part("genie", stage, RowSelector())]
        elif self._settings.sic == "soft":
            chain = [decider.outputs[-1], self._part("remapper", stage, SoftMapper())]
        else:
            encoder = self._coding.encoder
            coding = [self._part("reencoder", stage, encoder())] if self._settings.coded else []
            chain = [decider, *coding, self._part("remapper", stage, Mapper())]
        sic = self._part("sic", stage, Sic())
        self.connect(samples, sic.inputs[0])
        self.connect(*chain, sic.inputs[1])
        return sic.outputs[0]

    def configure_on_grid(self, plan: GridPlan, blind: Plan, *, sounding: bool) -> None:
        """With pilots, the parts get the `blind` plan now, and their channel from the estimator."""
        user, like, correlations = self.user, plan.band.like, plan.band.correlations
        self._plan, self._is_sounding = plan, sounding
        self._places.configure(f"{self.name}/extractor", like.user_antennas[user], grid=plan.grid)
        if not self._settings.has_pilots:
            self.configure(plan.as_known(user, *plan.known(user)))
            return
        self._places.configure(
            f"{self.name}/estimator",
            grid=plan.grid,
            streams=plan.patterns,
            noise_variance=like.noise,
            correlations=correlations and correlations[user],
            powers=plan.subband_powers,
        )
        # The parts need no more than the layout, which they may still have from the last slot.
        stages = blind.stages[user].values()
        layout = plan.formats, [stage.streams for stage in stages], like.user_antennas
        if layout != self._layout or self._harq or not self._settings.is_standard:
            self._layout = None
            self.configure(blind)
            self._layout = layout

    def _take_estimates(self, responses: np.ndarray, variances: np.ndarray) -> None:
        self._plan.record(self.user, responses, variances)
        if not self._is_sounding:
            self.configure(self._plan.as_known(self.user, responses, variances))

    def configure(self, plan: Plan) -> None:
        if self._harq:
            self._harq.configure(plan)
            return
        configure, stages = self._places.configure, plan.stages[self.user]
        joint = plan.joint(self.user) if self._dividers else None
        for divider in self._dividers.values():
            divider.update(loads=[sum(c.bits for c in s.constellations) for s in stages.values()])
        for part, name, path in self._roles:
            stage = joint if joint and part == "detector" else stages[name]
            match part:
                case "detector":
                    # Scripts read it from a single channel's detector, also where that needs none.
                    has_covariance = self._weighs_noise[name] or stage.arriving.ndim == 2
                    configure(
                        path,
                        constellations=stage.constellations,
                        channel=stage.channel,
                        filters=stage.filters,
                        demapper=self._settings.demapper,
                        covariance=stage.covariance if has_covariance else None,
                    )
                case "remapper":
                    configure(path, len(stage.rows), constellations=stage.constellations)
                case "sic":
                    configure(path, stage.arriving.shape[-2], channel=stage.subtracted)
                case "merger":
                    *common, private = stages.values()
                    configure(
                        path,
                        loads=plan.loads,
                        shares=plan.shares,
                        common_streams=[at for each in common for at in each.segments],
                        private_streams=private.segments,
                    )
                case "decoder" | "feedback" | "reencoder":
                    configure(path, codes=stage.codes)
                case "genie":
                    configure(path, len(stage.rows), indices=stage.rows)
