"""The detectors that enter a comparison."""

from collections.abc import Mapping, Sequence

from blocks.block import Block
from blocks.detection import DETECTORS
from blocks.errors import InputError, suggest
from blocks.ports import BITS, LLRS, SAMPLES

BlockLike = Block | type[Block]
OwnDetectors = BlockLike | Sequence[BlockLike] | Mapping[str, BlockLike]


def contestants(names: Sequence[str], own: OwnDetectors) -> dict[str, Block]:
    """Blocks by label: the built-in detectors that are named, then the user's own."""
    blocks: dict[str, Block] = {}
    for name in names:
        if name not in DETECTORS:
            raise InputError(f"Unknown detector '{name}'; {suggest(str(name), DETECTORS)}")
        blocks[name] = DETECTORS[name]()
    for label, block in _labelled(own):
        if label in blocks:
            raise InputError(
                f"Two detectors are called '{label}'; give own as a dict with distinct labels."
            )
        blocks[label] = block
    if not blocks:
        raise InputError("detectors is empty; name at least one, or give own.")
    return blocks


def _labelled(own: OwnDetectors) -> list[tuple[str, Block]]:
    if isinstance(own, Mapping):
        return [(str(label), _detector(each)) for label, each in own.items()]
    blocks = map(_detector, own if isinstance(own, list | tuple) else [own])
    return [(block.name or type(block).__name__, block) for block in blocks]


def _detector(candidate: object) -> Block:
    is_class = isinstance(candidate, type) and issubclass(candidate, Block)
    block = candidate() if is_class else candidate  # type: ignore[operator]
    if (
        isinstance(block, Block)
        and [port.kind for port in block.inputs] == [SAMPLES]
        and block.outputs
        and block.outputs[0].kind in (BITS, LLRS)
    ):
        return block
    raise InputError(
        f"own holds a {type(block).__name__}, but needs blocks from one input of samples to bits "
        "or LLRs; subclass blocks.Detector, without fading."
    )
