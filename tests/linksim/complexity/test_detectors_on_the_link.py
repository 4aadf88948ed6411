"""The detectors in both stages of the standard link."""

import pytest

from blocks.detection import DETECTORS
from linksim.chains.link import Link
from linksim.channels.draws import draw
from linksim.channels.settings import ChannelSettings, System
from linksim.schemes.bd import bd
from linksim.schemes.sd_rsma import sd_rsma

SYSTEM = System(bs_antennas=16, user_antennas=(4,) * 4, distance_m=50, noise_dbm=-35, power_dbm=25)


def realization(csi_error):
    return draw(SYSTEM, ChannelSettings(model="paired", correlation=0.8, csi_error=csi_error), 1, 0)


def errors_by_detector(design, channel, **settings):
    links = {name: Link(4, detector=name, channel_uses=500, **settings) for name in DETECTORS}
    return {name: link.run(design, channel).symbol_errors.sum() for name, link in links.items()}


def test_nothing_beats_the_papers_receiver_on_diagonal_channels():
    channel, estimate = realization(0.0)
    errors = errors_by_detector(bd(estimate), channel, modulation="16qam")
    assert set(errors.values()) == {errors["elementwise"]} != {0}


def test_joint_detectors_win_under_csi_error():
    channel, estimate = realization(0.1)
    design = sd_rsma(estimate, common_users=[0, 2], power="equal", common_share=0.9)
    errors = errors_by_detector(design, channel, modulation="qpsk", sic="genie")
    assert errors["sphere"] == errors["ml"] < errors["mmse"] < errors["zf"]
    assert errors["mmse"] < errors["elementwise"]


@pytest.mark.parametrize("name", ["zf", "mmse", "mmse-sic", "kbest"])
def test_soft_outputs_carry_the_coded_link(name):
    channel, estimate = realization(0.1)
    link = Link(4, detector=name, coding="ldpc", channel_uses=1, target_bler=0.001)
    counts = link.run(sd_rsma(estimate), channel)
    assert counts.blocks.sum() > 10
    assert counts.block_errors.sum() <= 1
