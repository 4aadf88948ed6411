"""MATLAB files of format 5, as written by -v6 and -v7. A variable can only be loaded whole."""

import struct
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.io import loadmat
from scipy.sparse import issparse

from linksim.channels.files.limits import MAX_LOADED_BYTES
from linksim.channels.files.variable import (
    Entry,
    Variable,
    empty,
    not_numeric_in_matlab,
    screened,
    too_large_to_load,
)

FILE_HEADER_BYTES = 128
ARRAY_HEADER_BYTES = 1024
COMPRESSED = 15
COMPLEX_FLAG, LOGICAL_FLAG = 0x800, 0x200
OPAQUE_CLASS = 17
OTHER_CLASSES = {1: "cell", 2: "struct", 4: "char", 5: "sparse"}
NUMERIC_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))


class Header(NamedTuple):
    name: str
    shape: tuple[int, ...]
    flags: int
    stored_bytes: int


def matlab_entries(path: Path) -> Iterator[Entry]:
    for header in _headers(path):
        name, array_class = header.name, header.flags & 0xFF
        kind = "logical" if header.flags & LOGICAL_FLAG else OTHER_CLASSES.get(array_class)
        if header.stored_bytes > MAX_LOADED_BYTES:
            yield too_large_to_load(name, header.stored_bytes)
        elif kind == "struct" and header.shape == (1, 1):
            yield from _loaded_entries(path, name, _load(path, name))
        elif kind or array_class not in NUMERIC_CLASSES:
            yield not_numeric_in_matlab(name, kind or "object")
        else:
            yield screened(_numeric(path, header))


def _headers(path: Path) -> Iterator[Header]:
    """Unlike scipy's `whosmat`, this tells sizes, complex from real, and a file cut short."""
    end = path.stat().st_size
    with path.open("rb") as stream:
        order = "<" if stream.read(FILE_HEADER_BYTES).endswith(b"IM") else ">"
        while tag := stream.read(8):
            element_type, length = struct.unpack(order + "II", tag)
            following = stream.tell() + length
            if following > end:
                raise EOFError(f"it has {end:,} of at least {following:,} bytes")
            start = stream.read(min(length, 2**17))
            if element_type == COMPRESSED:
                header = _parse(zlib.decompressobj().decompress(start, ARRAY_HEADER_BYTES), order)
            else:
                header = _parse(tag + start, order)
            if header.name:  # MATLAB keeps the insides of objects in a nameless variable.
                yield header
            stream.seek(following)


def _parse(array: bytes, order: str) -> Header:
    """An array opens with its length, its flags, its dimensions (unless opaque) and its name."""
    stored_bytes, flags = struct.unpack_from(order + "4xI8xI", array)
    dimensions, rest = b"", array[24:]
    if flags & 0xFF != OPAQUE_CLASS:
        dimensions, rest = _split_element(rest, order)
    shape = tuple(np.frombuffer(dimensions, order + "u4").tolist())
    return Header(_split_element(rest, order)[0].decode("latin-1"), shape, flags, stored_bytes)


def _split_element(data: bytes, order: str) -> tuple[bytes, bytes]:
    """The content of the first element, and what follows its padding."""
    first, length = struct.unpack_from(order + "II", data)
    if short_length := first >> 16:
        return data[4 : 4 + short_length], data[8:]
    return data[8 : 8 + length], data[8 + length + -length % 8 :]


def _numeric(path: Path, header: Header) -> Variable:
    dtype = np.dtype(NUMERIC_CLASSES[header.flags & 0xFF])
    if header.flags & COMPLEX_FLAG:
        dtype = np.result_type(dtype, np.complex64)
    load = cache(lambda: _load(path, header.name))
    return Variable(path, header.name, header.shape, dtype, lambda box: load()[box], matlab=True)


def _load(path: Path, name: str) -> np.ndarray:
    with path.open("rb") as stream:
        return loadmat(stream, variable_names=[name])[name]


def _loaded_entries(path: Path, name: str, value: Any) -> Iterator[Entry]:
    """The fields of a struct, and of the structs in it, under dotted names."""
    if type(value) is not np.ndarray:
        yield not_numeric_in_matlab(name, "sparse" if issparse(value) else "object")
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _loaded_entries(path, f"{name}.{field}", value[field].item())
    elif value.size == 1 and value.item() is None:  # How scipy gives a struct without fields.
        yield empty(name)
    elif value.dtype.hasobject:
        yield not_numeric_in_matlab(name, "struct" if value.dtype.names else "cell")
    else:
        yield screened(
            Variable(path, name, value.shape, value.dtype, value.__getitem__, matlab=True)
        )
