"""npy and npz files. Only headers and raw numbers are read, so nothing is ever unpickled."""

import math
import struct
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from linksim.channels.files.variable import Box, Entry, Variable, screened

MAPPED_BYTES = 2**25


class Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype
    length: int


def npy_entries(path: Path) -> Iterator[Entry]:
    with path.open("rb") as stream:
        header = _read_header(stream, path.stat().st_size)
    fetch = partial(_fetch, path, header, 0)
    yield screened(Variable(path, "array", header.shape, header.dtype, fetch))


def npz_entries(path: Path) -> Iterator[Entry]:
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy") and not member.filename.startswith("__MACOSX/"):
                with archive.open(member) as stream:
                    header = _read_header(stream, member.file_size)
                yield screened(_member_variable(path, member, header))


def _member_variable(path: Path, member: zipfile.ZipInfo, header: Header) -> Variable:
    @cache
    def load() -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    def verify() -> None:
        # zipfile compares the checksum on reaching the member's end.
        with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
            while stream.read(2**20):
                pass

    array = (path, member.filename.removesuffix(".npy"), header.shape, header.dtype)
    if member.compress_type != zipfile.ZIP_STORED:
        return Variable(*array, lambda box: load()[box], loaded_bytes=member.file_size)
    fetch = partial(_fetch, path, header, _start_of(path, member))
    return Variable(*array, fetch, verify=verify)


def _read_header(stream: IO[bytes], size: int) -> Header:
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(stream)
    needed = stream.tell() + math.prod(shape) * dtype.itemsize
    if size < needed and not dtype.hasobject:
        raise EOFError(f"an array has {size:,} of its {needed:,} bytes")
    return Header(shape, fortran_order, dtype, stream.tell())


def _start_of(path: Path, member: zipfile.ZipInfo) -> int:
    """Where a member's bytes begin: after its local header, its name and its extra field."""
    local_header = struct.Struct("<26xHH")
    with path.open("rb") as stream:
        stream.seek(member.header_offset)
        lengths = local_header.unpack(stream.read(local_header.size))
        return stream.tell() + sum(lengths)


def _fetch(path: Path, header: Header, start: int, box: Box) -> np.ndarray:
    """A copy of the slice, taken through short-lived memory maps so that few pages are resident."""
    step = -1 if header.fortran_order else 1
    shape = header.shape[::step]
    strides = [math.prod(shape[axis + 1 :]) * header.dtype.itemsize for axis in range(len(shape))]

    def copy(spans: list[range], out: np.ndarray) -> None:
        reach = sum((len(span) - 1) * stride for span, stride in zip(spans, strides, strict=True))
        if reach <= MAPPED_BYTES:
            mapped = np.memmap(path, header.dtype, "r", start + header.length, shape)
            out[...] = mapped[tuple(slice(span.start, span.stop) for span in spans)]
            return
        axis = next(axis for axis, span in enumerate(spans) if len(span) > 1)
        middle = len(spans[axis]) // 2
        for half in (slice(middle), slice(middle, None)):
            halved = [*spans[:axis], spans[axis][half], *spans[axis + 1 :]]
            copy(halved, out[(slice(None),) * axis + (half,)])

    spans = [range(length)[part] for length, part in zip(shape, box[::step], strict=True)]
    values = np.empty([len(span) for span in spans], header.dtype)
    copy(spans, values)
    return values.T if header.fortran_order else values
