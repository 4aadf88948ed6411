"""Pointing out settings that change nothing, since the user probably thinks that they do."""

from collections.abc import Callable, Collection, Iterator, Sequence

from linksim.chains.settings import STAGES, LinkSettings
from linksim.channels.settings import MODEL_KEYS
from linksim.study.entries import Entry
from linksim.study.grid import Point

# A comparison is unfair if one scheme passes these over.
_GOAL_KEYS = ("objective", "weights", "min_rates", "robust")
_LINK_CONDITIONS: dict[str, tuple[tuple[str, ...], Callable[[LinkSettings], bool]]] = {
    'coding = "ldpc"': (
        ("code_rate", "iterations", "demapper", "target_bler"),
        lambda link: link.coded,
    ),
    'an uncoded link has modulation = "adaptive"': (
        ("target_ser",),
        lambda link: link.adapts and not link.coded,
    ),
    "the modulation or code rate is adaptive": (
        ("sinr_source", "backoff_db"),
        lambda link: link.adapts,
    ),
    'detector = "kbest"': (
        ("survivors",),
        lambda link: "kbest" in map(link.detector_of, STAGES),
    ),
}


def idle_settings(
    points: Sequence[Point], entries: Sequence[Entry], design_keys: Collection[str]
) -> Iterator[str]:
    channels = [point.channel for point in points]
    chosen = {key for channel in channels for key in channel.chosen()}
    for model, keys in MODEL_KEYS.items():
        if all(channel.model != model for channel in channels):
            for key in sorted(chosen.intersection(keys)):
                yield f'channel.{key} has no effect unless model = "{model}".'

    recorded = [point.channel for point in points if point.file and point.file.has_estimate]
    errors = {each.csi_error for each in recorded} - {0}
    if len(errors) > 1 or any(each.csi_error_exponent for each in recorded):
        yield (
            "Every csi_error above 0 uses the file's one estimate; "
            "leave out channel.estimate to draw errors."
        )

    links = [point.link for point in points if point.link]
    chosen = {key for link in links for key in link.chosen()}
    for condition, (keys, holds) in _LINK_CONDITIONS.items():
        if not any(map(holds, links)):
            for key in sorted(chosen.intersection(keys)):
                yield f"link.{key} has no effect unless {condition}."

    for key in (key for key in _GOAL_KEYS if key in design_keys):
        if deaf := [e.label for e in entries if key not in e.option_model.model_fields]:
            yield f"design.{key} is ignored by {', '.join(deaf)}, for want of such an option."
