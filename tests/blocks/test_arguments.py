"""An argument of the wrong type gets a sentence."""

import inspect
import pickle
from importlib import import_module

import numpy as np
import pytest

import blocks
import linksim
from blocks.arguments import explains_types

ESTIMATE = linksim.Estimate(np.eye(2), (1, 1))
DESIGN = linksim.Design.from_precoders([[1, 0], [0, 1]])
NOT_CALLED = ("Comparison", "LINE_STYLES", "InputError", "RunError", "WiringError")


@pytest.mark.parametrize(
    ("call", "sentence"),
    [
        (
            lambda: linksim.run(3),
            "scenario must be a Scenario, a dict, text or a path, not 3.",
        ),
        (lambda: linksim.load(None), "load: folder must be text or a path, not None."),
        (lambda: linksim.Link("2"), "Link: users must be a whole number, not '2'."),
        (lambda: linksim.Channel(np.eye(2), 2), "user_antennas must be a list (each a whole"),
        (lambda: linksim.Channel(np.eye(2), [1, 1], path_loss="far"), "a number or an array of"),
        (lambda: linksim.Estimate(np.eye(2), [1, 1], power="high"), "power must be a number, not"),
        (lambda: linksim.achievable_rates(ESTIMATE, DESIGN), "design must be a Design"),
        (lambda: linksim.scheme("zf")(np.eye(2)), "must be an Estimate, not this ndarray."),
        (lambda: linksim.scheme("zf")(ESTIMATE, common_share={}), "'optimal'"),
        (lambda: linksim.awgn_ser("qpsk", "3 dB"), "snr must be a number or an array of numbers"),
        (lambda: linksim.Scenario.load(["starter"]), "Scenario.load: source must be text or a"),
        (lambda: linksim.run("starter", worker=1), "no argument 'worker'; did you mean 'workers'?"),
        (lambda: linksim.sum_capacity(ESTIMATE), "'power'; it takes channel, power, weights."),
        (lambda: blocks.LdpcCode(64), "LdpcCode: missing a required argument: 'n'"),
        (lambda: blocks.Mapper(2.5), "Mapper cannot take 2.5 as constellations"),
        (lambda: blocks.Mapper("qpsk")("bits"), "an array of numbers, not 'bits'."),
    ],
)
def test_the_sentence(call, sentence):
    with pytest.raises(linksim.InputError) as raised:
        call()
    assert sentence in str(raised.value) and isinstance(raised.value, TypeError)


def test_what_works_is_not_refused_and_other_errors_pass():
    @explains_types
    def halve(number: int, table: dict | None = None):
        return number / 2 if table is None else table["missing"]

    assert halve(3.0) == 1.5
    with pytest.raises(KeyError):
        halve(3, {})


@pytest.mark.parametrize("module", ["linksim", "linksim.scripting", "linksim.complexity"])
def test_every_public_name_explains_its_types(module):
    for name in set(import_module(module).__all__) - set(NOT_CALLED):
        public = getattr(import_module(module), name)
        own = vars(public) if inspect.isclass(public) else {name: public}
        for key, each in own.items():
            if inspect.isfunction(each) and (key == "__init__" or not key.startswith("_")):
                assert each.__code__ is explains_types(print).__code__, f"{name}: {key}"
        assert pickle.loads(pickle.dumps(public)) is public


def test_a_subclass_explains_as_its_parent_but_keeps_its_own_errors():
    class Plain(blocks.Mapper):
        pass

    class Faulty(blocks.Mapper):
        def prepare(self):
            self.table = {}["missing"]

    with pytest.raises(blocks.InputError, match="Plain cannot take 2.5 as constellations"):
        Plain(2.5)
    with pytest.raises(KeyError):
        Faulty("qpsk")
