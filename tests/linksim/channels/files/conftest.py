from functools import partial

import h5py
import numpy as np
import pytest
import scipy.io


def write_npy(path, H):
    with path.open("wb") as stream:
        np.save(stream, H)


def write_npz(path, save=np.savez, **arrays):
    with path.open("wb") as stream:
        save(stream, **arrays)


def write_v5(path, compressed=False, **arrays):
    scipy.io.savemat(path, arrays, appendmat=False, do_compression=compressed)


def write_hdf5(path, options=None, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **(options or {}))


def write_v73(path, **arrays):
    """MATLAB's layout: a text header, reversed axes, and records of real and imag."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = array.T
            if np.iscomplexobj(stored):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(name, data=stored, compression="gzip")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "npy": write_npy,
    "npz": write_npz,
    "npz-compressed": partial(write_npz, save=np.savez_compressed),
    "v5": write_v5,
    "v5-compressed": partial(write_v5, compressed=True),
    "v7.3": write_v73,
    "hdf5": write_hdf5,
    "hdf5-compressed": partial(write_hdf5, options={"compression": "gzip"}),
}


@pytest.fixture(params=WRITERS)
def kind(request):
    """Every format in turn."""
    return request.param


@pytest.fixture
def save(tmp_path):
    """`save(kind, H=array)` gives the path of a file whose suffix does not tell its format."""

    def write(kind, **arrays):
        path = tmp_path / f"{kind}.dat"
        WRITERS[kind](path, **arrays)
        return path

    return write


@pytest.fixture
def draw():
    """`draw(*shape)` gives seeded complex Gaussian entries."""
    rng = np.random.default_rng(1)
    return lambda *shape: rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.fixture
def ray_traced(shared):
    return shared / "outside" / "channels" / "Channels_B_16_U_16_Ch_100.mat"
