import re
import tomllib

import numpy as np
import pytest

from linksim.channels.files import ChannelFile, describe_file


def tables(text):
    return tomllib.loads(text[text.index("[channel]\n") :])


def candidates(text):
    return [tomllib.loads(line)["axes"] for line in re.findall("^# (axes = .*)", text, re.M)]


def test_the_table_opens_the_file(save, kind):
    H = np.tile(np.diag([0.4j, 0.2]), (5, 1, 1))  # Mean |h|^2 = 0.05, condition number 2.
    text = describe_file(save(kind, H=H))
    assert re.search(r"5 x 2 x 2 +complex128 +-13.0 dB", text)
    assert "5 x (2 x 2), condition number 2.0" in text
    channel, system = tables(text).values()
    assert (channel.pop("model"), system) == ("file", {"bs_antennas": 2})
    file = ChannelFile(channel.pop("file"), **channel, **system, user_antennas=[1, 1])
    np.testing.assert_array_equal(file.read(4), H[4])


@pytest.mark.parametrize("shape", [(4, 8), (4, 4, 4), (4, 8, 30), (30, 3, 2, 8), (9, 5, 3, 2, 8)])
def test_ambiguous_axes_are_listed_and_not_chosen(save, draw, shape):
    path = save("npz", H=draw(*shape))
    text = describe_file(path)
    assert "ambiguous" in text
    assert "axes" not in tables(text)["channel"]
    assert len(candidates(text)) > 1
    for axes in candidates(text):
        stacked = None if "user" in axes else [shape[axes.index("rx")]]
        file = ChannelFile(path, axes=axes, user_antennas=stacked)
        size = f"{file.realizations} x ({sum(file.user_antennas)} x {file.bs_antennas})"
        assert f"{axes}  # {size}".replace("'", '"') in text


def test_the_usual_order_comes_first(save, draw):
    text = describe_file(save("npz", H=draw(8, 6, 2, 50)))
    assert candidates(text)[0] == ["tx", "user", "rx", "realization"]


def test_several_variables_are_listed_and_not_chosen(save, draw):
    text = describe_file(save("v5", up=draw(9, 2, 2), down=draw(9, 2, 2), note="roof", fc=3.5))
    assert tables(text)["channel"].keys() == {"model", "file"}
    assert re.findall('# variable = "(.*)"', text) == ["up", "down"]
    assert re.search("note +.is a MATLAB char array", text)


def test_awkward_names_stay_valid_toml(save, draw):
    name = 'Kanäle "a\\b" 📡'
    assert tables(describe_file(save("hdf5", **{name: draw(3, 4)})))["channel"]["variable"] == name


@pytest.mark.parametrize(
    ("H", "remark"),
    [
        (np.ones((5, 3, 3)), "rank as low as 1 (5 of 5 deficient)"),
        (np.zeros((5, 3, 3)), "rank as low as 0"),
        (np.full((5, 3, 3), np.nan), "holds NaN or infinity"),
        (np.ones((1,) * 7), "more than 5 axes"),
        (np.ones((1100, 1100), "i1"), "0.0 dB (first entries)"),
        (np.ones((1100, 1100), "i1"), "Every order is past the limits"),
        (np.array(3.5), "Nothing here can be a channel"),
    ],
)
def test_odd_arrays_are_described(save, H, remark):
    for kind in ("npy", "hdf5"):
        assert remark in describe_file(save(kind, H=H))


def test_reference_file(shared):
    text = describe_file(shared / "reference" / "correlated.npz")
    assert tables(text)["channel"]["axes"] == ["realization", "rx", "tx"]
    assert '# estimate = "H_est"' in text
    assert "path loss" not in text


def test_ray_traced_file(ray_traced):
    text = describe_file(ray_traced)
    assert "axes" not in tables(text)["channel"]
    assert ["tx", "user", "realization"] in candidates(text)
    assert "path loss" in text
