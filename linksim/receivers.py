"""The part of a design that users work out from their own true channel."""

from dataclasses import replace

import numpy as np

from linksim.channels.state import Channel
from linksim.design import Design, Receiver, Stage


def with_filters(design: Design, channel: Channel) -> Design:
    """Give linear MMSE filters to every stage that the scheme left without filters."""
    receivers = []
    for user, receiver in enumerate(design.receivers):
        responses = channel.of(user) @ design.precoders / np.sqrt(channel.noise)
        common = _filled(receiver.common, design, responses, cancelled=np.empty(0, int))
        private = _filled(receiver.private, design, responses, cancelled=receiver.common.streams)
        receivers.append(Receiver(common, private))
    return replace(design, receivers=tuple(receivers))


def _filled(stage: Stage, design: Design, responses: np.ndarray, cancelled: np.ndarray) -> Stage:
    if stage.filters is not None:
        return stage
    filters = np.zeros((len(stage.streams), len(responses)), complex)
    for _, part in design.time_slots():
        sent = part.powers[stage.streams] > 0
        if sent.any():
            amplitudes = np.sqrt(part.powers)
            amplitudes[cancelled] = 0
            # Through the SVD, since forming the covariance would square its condition number.
            basis, strengths, _ = np.linalg.svd(responses * amplitudes)
            variances = np.ones(len(basis))
            variances[: len(strengths)] += strengths**2
            matched = responses[:, stage.streams[sent]].conj().T
            filters[sent] = (matched @ basis / variances) @ basis.conj().T
    return Stage(stage.streams, filters)
