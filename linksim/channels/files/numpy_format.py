"""npy and npz files. Only headers and raw numbers are read, so nothing is ever unpickled."""

import math
import struct
import zipfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from linksim.channels.files.variable import Box, Entry, Variable, screened


class Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype
    length: int


def npy_entries(path: Path) -> Iterator[Entry]:
    with path.open("rb") as stream:
        header = _read_header(stream, path.stat().st_size)

    def fetch(box: Box) -> np.ndarray:
        return _map(path, header, start=0)[box]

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
    start = _start_of(path, member)
    return Variable(*array, lambda box: _map(path, header, start)[box], verify=verify)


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


def _map(path: Path, header: Header, start: int) -> np.ndarray:
    """Mapped anew for every slice, so that the pages already read do not stay resident."""
    offset = start + header.length
    if header.fortran_order:
        return np.memmap(path, header.dtype, "r", offset, header.shape[::-1]).T
    return np.memmap(path, header.dtype, "r", offset, header.shape)
