"""The base station: split, encode, map, precode."""

import numpy as np

from blocks.coding import LdpcEncoder
from blocks.linear import Precoder
from blocks.modulation import Mapper
from blocks.ports import BITS, SAMPLES, Output
from blocks.splitting import RateSplitter
from linksim.chains.plan import Plan
from linksim.chains.settings import LinkSettings
from linksim.chains.slots import Slots
from linksim.flowgraph.wiring import HierBlock


class Transmitter(HierBlock):
    """From one message per user (`messages[k]`) to the antennas' samples."""

    antennas = Output(SAMPLES)
    stream_bits = Output(BITS, optional=True)
    stream_symbols = Output(SAMPLES, optional=True)

    def __init__(self, users: int, settings: LinkSettings, slots: Slots) -> None:
        self.messages = [self.add_port(f"message{k}", BITS, is_input=True) for k in range(users)]
        self.splitter = slots.fill("transmitter/splitter", RateSplitter([], np.empty((users, 0))))
        self.encoder = slots.fill("transmitter/encoder", LdpcEncoder()) if settings.coded else None
        self.mapper = slots.fill("transmitter/mapper", Mapper())
        self.precoder = slots.fill("transmitter/precoder", Precoder())

        for message, port in zip(self.messages, self.splitter.inputs, strict=True):
            self.connect(message, port)
        coding = [self.encoder] if self.encoder else []
        self.connect(self.splitter, *coding, self.mapper, self.precoder, self.antennas)
        self.connect(self.splitter, self.stream_bits)
        self.connect(self.mapper, self.stream_symbols)

    def configure(self, plan: Plan) -> None:
        self.splitter.update(loads=plan.loads, shares=plan.shares)
        if self.encoder:
            self.encoder.update(codes=plan.codes)
        self.mapper.update(constellations=plan.constellations)
        self.precoder.update(matrix=plan.precoder)
