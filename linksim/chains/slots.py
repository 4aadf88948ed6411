"""The places in the standard link, each of which a user's block can take."""

from collections.abc import Mapping
from copy import deepcopy
from inspect import signature
from string import digits
from typing import Any

from blocks.block import Block
from blocks.errors import InputError, suggest
from blocks.ports import Port
from linksim.flowgraph.wiring import WiringError


class Slots:
    """Hands out the standard block for a path such as "user0/sic", or the user's replacement.

    A replacement is keyed by that path, or by the bare name ("sic") for all users. It is a block
    class, a function that makes a block, or a block to copy; or a table with that as its `name`
    and its parameters. Its ports are matched by position.
    """

    def __init__(self, replacements: Mapping[str, Any]) -> None:
        self._replacements = replacements
        self._keys: dict[str, None] = {}

    def fill(self, path: str, standard: Block) -> Any:
        name = path.rpartition("/")[2]
        keys = [path, name, name.rstrip(digits)]
        self._keys |= dict.fromkeys(reversed(keys))
        key = next((key for key in keys if key in self._replacements), None)
        block = standard if key is None else _instance(key, self._replacements[key])
        if key is not None and _signature(block) != _signature(standard):
            raise WiringError(
                f"link.blocks.{key}: {type(block).__name__} has the ports {_signature(block)}, "
                f"but {path} needs {_signature(standard)}."
            )
        block.name = name
        return block

    def require_all_used(self) -> None:
        for key in self._replacements.keys() - self._keys:
            raise InputError(f"link.blocks: this link has no '{key}'; {suggest(key, self._keys)}")


def _instance(key: str, replacement: Any) -> Block:
    parameters = dict(replacement) if isinstance(replacement, Mapping) else {"name": replacement}
    maker = parameters.pop("name")
    try:
        taken = () if isinstance(maker, Block) else signature(maker).parameters
        arguments = {name: parameters.pop(name) for name in taken if name in parameters}
        block = deepcopy(maker) if isinstance(maker, Block) else maker(**arguments)
    except Exception as error:
        raise InputError(
            f"link.blocks.{key} must be a block, or make one, but that gave "
            f"{type(error).__name__}: {error}"
        ) from error
    if not isinstance(block, Block):
        raise InputError(f"link.blocks.{key} gave a {type(block).__name__}; derive it from Block.")
    for name, value in parameters.items():
        if not hasattr(block, name):
            own = [
                *taken,
                *(each for each in dir(block) if not hasattr(Block, each) and each[0] != "_"),
            ]
            raise InputError(f"link.blocks.{key} has no parameter '{name}'; {suggest(name, own)}")
        setattr(block, name, value)
    return block


def _signature(block: Block) -> str:
    def kinds(ports: list[Port]) -> str:
        return ", ".join(port.kind.name for port in ports if not port.optional)

    return f"({kinds(block.inputs)}) -> ({kinds(block.outputs)})"
