"""HDF5 files, and MATLAB's -v7.3, which is HDF5 with the axes reversed."""

import math
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from linksim.channels.files.variable import (
    Box,
    Entry,
    Unusable,
    Variable,
    empty,
    not_numeric_in_matlab,
    screened,
)

MATLAB_INTERNALS = ("#refs#", "#subsystem#")
MATLAB_NUMBERS = ("double", "single", "int", "uint")
ELSEWHERE = "points to another file, which is never followed; save the numbers in this one"


def hdf5_entries(path: Path, matlab: bool) -> Iterator[Entry]:
    with h5py.File(path, "r") as file:
        yield from _walk(path, file, "", matlab, seen={file.id})


def _walk(path: Path, group: h5py.Group, prefix: str, matlab: bool, seen: set) -> Iterator[Entry]:
    for key in group:
        if key in MATLAB_INTERNALS:
            continue
        name, link = f"{prefix}{key}", group.get(key, getlink=True)
        if isinstance(link, h5py.SoftLink):  # Its target may lie beyond an external link.
            yield Unusable(name, f"is a link to '{link.path}'; name that instead")
        elif not isinstance(link, h5py.HardLink):
            yield Unusable(name, ELSEWHERE)
        elif unusable := _matlab_objection(name, item := group[key]):
            yield unusable
        elif isinstance(item, h5py.Dataset):
            yield _dataset_entry(path, name, item, matlab)
        elif isinstance(item, h5py.Group) and item.id not in seen:
            seen.add(item.id)
            yield from _walk(path, item, name + ("." if matlab else "/"), matlab, seen)


def _matlab_objection(name: str, item: h5py.HLObject) -> Unusable | None:
    """MATLAB stores text, empty arrays and objects as integers; only attributes tell."""
    stated = item.attrs.get("MATLAB_class", "double")
    matlab_class = stated.decode() if isinstance(stated, bytes) else str(stated)
    if "MATLAB_sparse" in item.attrs:
        return not_numeric_in_matlab(name, "sparse")
    if item.attrs.get("MATLAB_empty", 0):
        return empty(name)
    if matlab_class != "struct" and not matlab_class.startswith(MATLAB_NUMBERS):
        return not_numeric_in_matlab(name, matlab_class)
    return None


def _dataset_entry(path: Path, name: str, dataset: h5py.Dataset, matlab: bool) -> Entry:
    if dataset.external or dataset.is_virtual:
        return Unusable(name, ELSEWHERE)
    if dataset.shape is None:
        return empty(name)
    if matlab and dataset.dtype.hasobject:
        return not_numeric_in_matlab(name, "struct")
    location, step = dataset.name, -1 if matlab else 1

    def fetch(box: Box) -> np.ndarray:
        with h5py.File(path, "r") as file:
            stored = file[location][box[::step]]
        return stored.T if matlab else stored

    # A compressed chunk is read whole, however little of it is wanted.
    filtered = dataset.id.get_create_plist().get_nfilters() > 0
    chunks = dataset.chunks[::step] if filtered else None
    loaded_bytes = math.prod(chunks or ()) * dataset.dtype.itemsize
    shape = dataset.shape[::step]
    return screened(Variable(path, name, shape, dataset.dtype, fetch, matlab, chunks, loaded_bytes))
