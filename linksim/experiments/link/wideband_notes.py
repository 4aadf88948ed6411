"""Pointing out what an OFDM link leaves out, or sends otherwise than asked."""

from collections.abc import Iterator, Sequence

import numpy as np

from linksim.channels.ofdm import OfdmSettings
from linksim.channels.wideband.profiles import load_profile
from linksim.experiments.link.points import Point
from linksim.units import to_db

_FELT = 0.1  # interference counts from this fraction of the noise on
_LATE_SHARE = 0.02  # or where so much of the power comes after the prefix


def wideband_notes(points: Sequence[Point]) -> Iterator[str]:
    on_ofdm = [(point, point.ofdm) for point in points if point.ofdm]
    for point, ofdm in on_ofdm:
        if point.link and "channel_uses" in point.link.model_fields_set:
            blocks, asked = point.channel.fading_blocks, point.link.channel_uses
            if (sent := blocks * ofdm.slots(asked, blocks) * ofdm.grid.data_uses) != asked:
                yield (
                    f"link.channel_uses = {asked} is rounded up to {sent}, since each fading block "
                    f"gets whole slots of {ofdm.grid.data_uses} data elements."
                )
    causes = {"Paths arrive after the cyclic prefix": _late, "The Doppler shift is large": _doppler}
    for cause, interference in causes.items():
        felt = [(share, ofdm) for point, ofdm in on_ofdm if (share := interference(point, ofdm))]
        if felt:
            share, ofdm = max(felt, key=lambda each: each[0])
            left_out = "Rates and the choice of formats leave that out; the errors include it."
            if ofdm.domain == "frequency":
                left_out = 'This link leaves that out; ofdm.domain = "time" shows it.'
            yield (
                f"{cause}, which makes interference up to {to_db(1 / share):.0f} dB below the "
                f"signal. {left_out}"
            )


def _late(point: Point, ofdm: OfdmSettings) -> float:
    """A path that is late by the fraction e of a symbol loses 1 − (1 − e)² of its power."""
    if not point.channel.is_wideband:
        return 0.0
    profile = load_profile(str(point.channel.model)[:3], str(point.channel.model))
    late = np.clip((profile.delays * point.channel.delay_spread - ofdm.prefix) * ofdm.spacing, 0, 1)
    share = float(profile.powers @ (1 - (1 - late) ** 2))
    return share if _is_felt(point, share) or profile.powers @ (late > 0) > _LATE_SHARE else 0.0


def _doppler(point: Point, ofdm: OfdmSettings) -> float:
    """With Jakes' spectrum, (π f_d / spacing)² / 6 of the power leaks to other subcarriers."""
    share = min((np.pi * point.channel.dopplers(point.users).max() / ofdm.spacing) ** 2 / 6, 1.0)
    return float(share) if _is_felt(point, share) else 0.0


def _is_felt(point: Point, share: float) -> bool:
    system = point.system
    return bool(share * system.power / np.min(system.path_loss) > _FELT * system.noise)
