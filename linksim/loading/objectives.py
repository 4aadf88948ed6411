"""The objectives "throughput" and "error-rate", for any scheme.

A scheme proposes Designs, which fix the beams and who decodes what. Each is loaded, and the best
is kept. A scheme that begins with the proposals of another can therefore do no worse.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, Literal, NamedTuple, TypeVar, cast, get_args

import numpy as np

from blocks.errors import InputError, suggest
from linksim.channels.state import Estimate
from linksim.design import Design, Receiver, Stage
from linksim.loading.link_model import LinkModel
from linksim.loading.loader import Loader, Result
from linksim.loading.task import Task
from linksim.stacks import design_each
from linksim.theory.per_user import scaled_weights

Function = TypeVar("Function", bound=Callable[..., Any])
AnyObjective = Literal["sum-rate", "max-min", "throughput", "error-rate"]
LINK_OBJECTIVES = ("throughput", "error-rate")
_SHORTLIST = 2
_IDLE = Stage()
_UNCODED_FRACTION, _CODED_FRACTION = 1 / 8, 1 / 3  # of the power; somewhat beyond the gap
_ROUNDED = "The formats do not add up to the load, so more is sent; see attempted_rate."
_OVERLOADED = "The load is more than the streams can carry; the design sends as much as it can."


class Proposal(NamedTuple):
    """Alternatives, of which the most promising are loaded. If `free`, precoders may change."""

    designs: Sequence[Design]
    free: bool = False


Proposer = Callable[..., Iterable[Proposal]]


def is_for_link(options: Mapping[str, Any]) -> bool:
    """Whether these options of a scheme make its design depend on the link."""
    return options.get("objective") in LINK_OBJECTIVES and options.get("power") != "equal"


def gaussian_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options of the design for Gaussian codebooks, or an InputError if they conflict."""
    objective, total = options.get("objective", "sum-rate"), options.get("total_bits")
    if objective not in get_args(AnyObjective):
        hint = suggest(str(objective), get_args(AnyObjective))
        raise InputError(f"Unknown objective '{objective}'; {hint}")
    if total is not None and not 0 < total < np.inf:
        raise InputError(f"total_bits must be a positive number, not {total}.")
    unfit = ["min_rates", "weights"] if objective == "error-rate" else ["min_rates"]
    if options.get("common_share") != "optimal":
        unfit.append("common_share")
    for key in unfit:
        if is_for_link(options) and options.get(key) is not None:
            raise InputError(f'objective = "{objective}" cannot hold to {key}; leave one out.')
    dropped = ("total_bits", "objective") if objective in LINK_OBJECTIVES else ("total_bits",)
    return {key: value for key, value in options.items() if key not in dropped}


def check_link(options: Mapping[str, Any], link: LinkModel | None, remedy: str) -> None:
    """Refuse an objective that this link, or the lack of one, leaves undefined."""
    if link is None:
        raise InputError(f'objective = "{options["objective"]}" designs for a link; {remedy}.')
    if options["objective"] == "error-rate" and link.is_adaptive and not options.get("total_bits"):
        raise InputError(
            'objective = "error-rate" needs a fixed load; set total_bits, or fix the modulation'
            + (" and the code rate." if link.coded else ".")
        )


def loadable(propose: Proposer | None = None) -> Callable[[Function], Function]:
    """Give a scheme the link objectives, with the option `total_bits` and the argument `link`.

    `propose(task, **options)` yields the proposals for one channel, given the options of the
    Gaussian design. By default that design is the only one.
    """

    def decorate(scheme: Function) -> Function:
        def gaussian(task: Task, **options: Any) -> Iterator[Proposal]:
            if options.get("common_share"):  # the common stream is optional
                yield from gaussian(task, **options | {"common_share": None})
            yield Proposal([scheme(task.estimate, **options)])

        @wraps(scheme)
        def designed(estimate: Estimate, *, link: Any = None, **options: Any) -> Any:
            plain = gaussian_options(options)
            if not is_for_link(options):
                return scheme(estimate, **plain)
            model = getattr(link, "model", link)
            check_link(options, model, "pass link=Link(...)")
            if estimate.shape:
                return design_each(designed, estimate, link=model, **options)
            task = Task(estimate, model, scaled_weights(plain.get("weights"), estimate.users))
            if options["objective"] == "error-rate":
                task = replace(task, total_bits=options.get("total_bits") or _full_load(task))
            return best_design(task, (propose or gaussian)(task, **plain))

        _declare(designed, objective=(AnyObjective, "sum-rate"), total_bits=(float | None, None))
        designed.takes_link = True  # type: ignore[attr-defined]
        return cast(Function, designed)

    return decorate


def _declare(function: Any, **options: tuple[Any, Any]) -> None:
    """Put options, each a type and a default, into the signature that scenarios go by."""
    signature = inspect.signature(function)
    parameters = dict(signature.parameters)
    for name, (kind, default) in options.items():
        only = inspect.Parameter.KEYWORD_ONLY
        parameters[name] = inspect.Parameter(name, only, default=default, annotation=kind)
    function.__signature__ = signature.replace(parameters=list(parameters.values()))
    function.__annotations__ = function.__annotations__ | {n: k for n, (k, _) in options.items()}


def _full_load(task: Task) -> float:
    """Fixed formats on as many streams as the antennas allow: the same load for every scheme."""
    return task.link.full_load(min(task.estimate.fading.shape))


def at_several_powers(
    task: Task, scheme: Callable[..., Design], options: Mapping[str, Any], count: int = 3
) -> Iterator[Proposal]:
    """A scheme's Gaussian design, and those for less power, with precoders that may change.

    A format needs more SINR than a Gaussian codebook of its rate, so the best number of streams
    is that of a weaker transmitter. For a fixed load, it is that of one whose rate is the load,
    which `count` designs close in on.
    """
    estimate, fraction = task.estimate, 1.0
    for _ in range(count if task.total_bits else 2):
        design = scheme(replace(estimate, power=fraction * estimate.power), **options)
        yield Proposal([replace(design, powers=design.powers / fraction)], free=True)
        if task.total_bits is None:
            fraction = _CODED_FRACTION if task.link.coded else _UNCODED_FRACTION
        else:
            excess = np.sum(np.asarray(design.designed_rates)) - task.total_bits
            step = 2 ** np.clip(-1.3 * excess / max(np.count_nonzero(design.powers), 1), -20, 7)
            fraction *= step


def best_design(task: Task, proposals: Iterable[Proposal]) -> Design:
    """The best of the proposals once they are loaded. A tie goes to the earlier one."""
    loaded: list[tuple[Design, Result]] = []
    notes = task.link.notes
    for designs, free in proposals:
        notes += tuple(note for design in designs for note in design.notes)
        slotted = [
            (design, _loaders(task, design, free))
            for design in designs
            if task.link.streams in (None, design.streams)
        ]
        if len(slotted) > _SHORTLIST:
            slotted.sort(key=lambda each: each[1][0].promise(), reverse=True)
        for design, loaders in slotted[:_SHORTLIST]:
            rival = max((each.score[1] for _, each in loaded if design.slots is None), default=0)
            results = [each.best(rival) for each in loaders]
            loaded.append((design, _together(results, design.durations)))
    if not loaded:
        raise InputError(
            f"link.modulation lists {task.link.streams} streams, but no design of this scheme has "
            "that many; name one modulation for all."
        )
    design, best = max(loaded, key=lambda each: each[1].score)
    design = replace(
        design,
        precoders=best.precoders,
        powers=best.powers * task.estimate.power,
        bits=best.bits,
        fixed_load=task.total_bits is not None or task.must_hedge,
        designed_rates=best.rates,
        feasible=True,
        notes=tuple(dict.fromkeys(notes)),
    )
    return with_load_checked(design, task.total_bits) if task.total_bits else design


def with_load_checked(design: Design, total_bits: float) -> Design:
    """With `feasible` and the notes saying whether its bits add up to the load in every slot."""
    bits = np.atleast_2d(np.asarray(design.bits))[0]
    loads = np.bincount(np.zeros(len(bits), int) if design.slots is None else design.slots, bits)
    notes = tuple(note for note in design.notes if note not in (_OVERLOADED, _ROUNDED))
    if not (feasible := bool(loads.min() > total_bits - 1e-6)):
        notes += (_OVERLOADED,)
    elif loads.mean() > 1.01 * total_bits:
        notes += (_ROUNDED,)
    return replace(design, feasible=feasible, notes=notes)


def _loaders(task: Task, design: Design, free: bool) -> list[Loader]:
    """One for each time slot. Every slot has the whole budget, and the whole of a fixed load."""
    if design.slots is None:
        return [Loader(task, design, free)]
    masks = design.slots == np.arange(len(design.durations))[:, None]
    return [Loader(task, _only(design, streams), False) for streams in masks]


def _only(design: Design, streams: np.ndarray) -> Design:
    """Without time slots, and with no stream sent or decoded but those that are marked."""

    def kept(stage: Stage) -> Stage:
        if all(own := streams[stage.streams].tolist()):
            return stage
        if not any(own):
            return _IDLE
        return Stage(stage.streams[own], None if stage.filters is None else stage.filters[own])

    decoders = tuple(Receiver(*map(kept, each.stages)) for each in design.receivers)
    powers = design.powers * streams
    return replace(design, powers=powers, receivers=decoders, slots=None, durations=(1.0,))


def _together(slots: list[Result], durations: Any) -> Result:
    if len(slots) == 1:
        return slots[0]
    precoders, powers, bits, rates, scores, sent = zip(*slots, strict=True)
    return Result(
        precoders[0],
        np.sum(powers, axis=0),
        None if bits[0] is None else np.sum(bits, axis=0),
        np.dot(durations, rates),
        tuple(np.dot(durations, scores)),
        np.dot(durations, sent),
    )
