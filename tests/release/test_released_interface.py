"""Every name, argument, attribute, port, flag and key of release 0.1.0 is still accepted."""

import inspect
import json
import pkgutil
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import blocks
import linksim
from linksim.cli import main

# A setting may earn a note, as long as it is accepted.
pytestmark = pytest.mark.filterwarnings("ignore:.*(has no effect|estimate)")

RECORD = Path(__file__).with_name("recorded") / "interface.json"
RELEASED = json.loads(RECORD.read_bytes()) if __name__ != "__main__" else {"calls": {}, "ports": {}}
SCHEMES = "sd-rsma sd-rsma-all bd flores joint-rsma joint-sdma noma zf rzf mrt tdma"
METHODS = {
    "linksim:Scenario": "load draw to_dict",
    "linksim:Results": "plot to_mat to_pgfplots",
    "linksim:CheckResult": "show save",
    "linksim:Estimate": "of once",
    "linksim:Design": "from_precoders without_filters",
    "linksim:Link": "run",
    "linksim:Flowgraph": "connect probe validate run reset draw to_dot to_mermaid",
    "linksim:HierBlock": "connect",
    "blocks:Block": "update prepare reset rows bits_wanted",
    "blocks:Detector": "cost",
    "linksim.channels.files:ChannelFile": "read read_estimate",
}
ELSEWHERE = {
    "blocks.commpy": "modem_constellation ConvolutionalEncoder ViterbiDecoder",
    "blocks.detection": "Cost",
    "linksim.channels.files": "ChannelFile describe_file",
}
# Users get these from the library, and never construct them.
RETURNED = ("linksim:CheckResult",)
ARGUMENTS = {
    "ByteSource": [b"text"],
    "RateSplitter": [[2, 2], np.eye(2)],
    "Awgn": [1.0],
}


def resolve(name):
    return linksim.scheme(name) if ":" not in name else pkgutil.resolve_name(name)


def parameters(function):
    """[name, kind] for a required parameter, and [name, kind, default] for an optional one."""
    listed = []
    for each in inspect.signature(function).parameters.values():
        plain = each.default if isinstance(each.default, bool | int | float | str) else None
        default = [] if each.default is each.empty else [plain]
        listed.append([each.name, each.kind.name, *default])
    return listed


def ports(name):
    block = getattr(blocks, name)(*ARGUMENTS.get(name, []))
    kinds = ("BITS", "LLRS", "SAMPLES", "MATRICES")
    return {
        side: [
            [port.name, [k for k in kinds if getattr(blocks, k) == port.kind], port.optional]
            for port in getattr(block, side)
        ]
        for side in ("inputs", "outputs")
    }


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_released_call_still_binds(name):
    function, released = resolve(name), RELEASED["calls"][name]
    if released is None:  # a constant, an exception, or a class that only the library constructs
        return
    now = inspect.signature(function)
    named = [each for each in released if not each[1].startswith("VAR")]
    positional = [each[0] for each in named if each[1].startswith("POSITIONAL")]
    for key, value in now.bind_partial(*positional).arguments.items():
        assert key == value or isinstance(value, tuple), f"{value} has moved"
    now.bind(**{each[0]: None for each in named})
    now.bind(**{each[0]: None for each in named if len(each) == 2})
    defaults = {each[0]: each[2] for each in parameters(function) if len(each) == 3}
    for key, _, *default in named:
        # None in place of a default may stand for the same value, which other tests hold.
        if default not in ([], [None]) and defaults.get(key) is not None:
            assert defaults[key] == default[0], key


@pytest.mark.parametrize("name", RELEASED["ports"])
def test_a_block_keeps_its_ports_and_any_new_one_may_stay_open(name):
    for side, now in ports(name).items():
        released = RELEASED["ports"][name][side]
        assert now[: len(released)] == released
        assert all(optional for *_, optional in now[len(released) :])


def test_the_classes_keep_their_bases():
    assert issubclass(linksim.WiringError, linksim.InputError)
    assert issubclass(linksim.InputError, ValueError) and blocks.InputError is linksim.InputError
    assert issubclass(linksim.RunError, RuntimeError)
    assert issubclass(linksim.Estimate, linksim.Channel)
    for name in ("Elementwise", "Zf", "Mmse", "MmseSic", "KBest", "Sphere", "Ml"):
        assert issubclass(getattr(blocks, f"{name}Detector"), blocks.Detector)


def test_every_documented_attribute_is_there(tmp_path):
    system = {"bs_antennas": 2, "user_antennas": [1, 1], "noise_dbm": 0, "power_dbm": 10}
    scenario = linksim.Scenario(schemes=["zf"], system=system, stop={"realizations": 1})
    channel, estimate = scenario.draw(0, 0)
    design, link = linksim.scheme("zf")(estimate), linksim.Link(2, channel_uses=16)
    np.save(tmp_path / "h.npy", channel.fading)
    file = resolve("linksim.channels.files:ChannelFile")(tmp_path / "h.npy", user_antennas=[1, 1])
    sizes = "fading user_antennas noise path_loss matrix rows users bs_antennas"
    documented = [
        (channel, sizes),
        (estimate, f"{sizes} power shrinkage uncertainty seed"),
        (design, "precoders powers receivers shares common_users designed_rates streams"),
        (design, "converged feasible notes slots durations"),
        (design.receivers[0], "common private"),
        (design.receivers[0].private, "streams filters"),
        (linksim.achievable_rates(design, channel), "sinr streams users sum_rate"),
        (linksim.sum_capacity(channel, 10.0), "sum_rate users gap converged"),
        (counts := link.run(design, channel), "ser ber bler throughput symbols bits blocks"),
        (counts, "symbol_errors bit_errors block_errors message_bits message_errors"),
        (counts, "delivered attempted"),
        (link.graph, "blocks seconds"),
        (results := linksim.run(scenario, workers=1, progress=False), "summary users streams"),
        (results, "realizations scenario swept notes complete folder"),
        (linksim.check(scenario, channel_uses=4096, progress=False), "passed table disagreements"),
        (file, "realizations user_antennas bs_antennas has_estimate mean_gains fingerprint"),
        (blocks.constellation("qpsk"), "points bits label_bits"),
        (blocks.LdpcCode(64, 128), "k n bits_per_symbol crc payload"),
        (blocks.ErrorCounter("qpsk"), "ser ber symbol_errors symbol_count bit_errors bit_count"),
        (blocks.BitErrorCounter(), "ber bit_errors bit_count"),
        (blocks.BlockErrorCounter(8), "blocks block_errors bit_errors bler"),
        (blocks.Probe(blocks.SAMPLES, 10), "data"),
        (blocks.ByteSink(), "data"),
        (blocks.Awgn(esn0_db=3), "variance rng symbols bits_due"),
    ]
    lost = [
        f"{type(owner).__name__}.{name}"
        for owner, names in documented
        for name in names.split()
        if not hasattr(owner, name)
    ]
    assert not lost


COMMANDS = [
    "run s.toml --out o --workers 1 --set a=1 --set b=2 --scheduler address --overwrite",
    "check s.toml --out o --set a=1 --sinr f.py:f --rate f.py:f --realizations 1",
    "check s.toml --channel-uses 4096 --confidence 0.9 --all",
    "report first second --out o",
    "graph s.toml --out o.png --set a=1",
    "inspect h.mat",
    "init s.toml --preset starter --overwrite",
    "presets",
    "bench decoders --streams 2 --modulations qpsk --snr-db 5 --detectors zf --own f.py:f",
    "bench decoders --realizations 1 --vectors 1 --seed 1 --out o",
]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_accepted(command, monkeypatch):
    """The whole line is parsed before help is shown, so nothing runs."""
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)
    for ending, code in (("--help", 0), ("-h", 0), ("--no-such-flag --help", 2)):
        monkeypatch.setattr(sys, "argv", ["linksim", *command.split(), *ending.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        assert stopped.value.code == code


DETECTORS = ["elementwise", "zf", "mmse", "mmse-sic", "kbest", "sphere", "ml"]
MODULATIONS = ["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam", "1024qam", "adaptive"]
FILE = {"model": "file", "file": "h.npz", "variable": "G", "estimate": "E", "csi_error": 0.1}
FILE |= {"users": [2, 0], "receive_antennas": [0, 1], "transmit_antennas": [0, 1, 2, 4]}
FILE |= {"axes": ["realization", "subcarrier", "user", "rx", "tx"]}
ERROR = {"csi_error": 0.1, "csi_error_exponent": 0.5, "csi_reference_dbm": 3}
TABLES = {
    "system": [{"user_antennas": 2, "user_count": 2, "distance_m": 9}, {"distance_m": [1, 2]}],
    "channel": [
        {"model": "rayleigh"},
        {"model": "paired", "correlation": 0.5},
        {"model": "rician", "k_factor_db": 3},
        {"model": "kronecker", "tx_correlation": 0.5, "rx_correlation": 0.2},
        *(ERROR | {"csi_error_model": each} for each in ("additive", "mmse")),
        *(FILE | {"normalize": each} for each in ("none", "global", "per-user")),
    ],
    "link": [
        *({"modulation": each, "common_modulation": each} for each in MODULATIONS),
        *({"detector": each, "common_detector": each} for each in DETECTORS),
        *({"coding": "ldpc", "sic": each} for each in ("hard", "soft", "genie", "none")),
        *({"coding": "ldpc", "demapper": each} for each in ("exact", "max-log")),
        *({"modulation": "adaptive", "sinr_source": each} for each in ("receiver", "estimate")),
        {"modulation": ["bpsk", "qpsk"] * 3, "coding": "none", "channel_uses": 7},
        {"detector": "kbest", "survivors": 4},
        {"modulation": "adaptive", "target_ser": 0.01, "backoff_db": 1},
        {"coding": "ldpc", "target_bler": 0.01, "iterations": 20},
        {"coding": "ldpc", "modulation": "qpsk", "code_rate": 0.5},
    ],
    "stop": [
        {"realizations": 50, "sum_rate_ci": 0.1, "ser_precision": 0.1},
        {"sum_rate_ci": 0.1, "min_realizations": 5, "confidence": 0.9},
    ],
}
GOALS = [
    {"objective": "max-min", "weights": [1, 2]},
    {"objective": "sum-rate", "min_rates": [1, 0]},
]
POWERS = [{"power": "equal"}, {"power": "optimal", "robust": True}]
SOLVERS = [{"solver": "cvxpy"}, {"solver": "numba"}]
SHARES = [*({"shares": each} for each in ("equal", "optimal", [0.3, 0.7])), {"common_only": [1]}]
SPLITS = [{"start": "zero"}, {"start": "multi"}, {"power": "equal", "common_share": 0.5}]
SEARCHES = [{"search": each} for each in ("auto", "full", "greedy")]
OPTIONS = {
    "sd-rsma": [*GOALS, *POWERS, *SOLVERS, *SHARES, *SPLITS, *SEARCHES, {"common_users": [0]}],
    "sd-rsma-all": [*GOALS, *POWERS, *SOLVERS, *SHARES, *SPLITS],
    "bd": [*GOALS, *POWERS, *SOLVERS, {"receiver": "mmse"}, {"receiver": "design"}],
    "flores": [{"combiner": "mrc"}, {"combiner": "best-antenna"}],
    "joint-rsma": [*GOALS, *SHARES, {"common_users": [0]}],
    "joint-sdma": GOALS,
    "noma": [*GOALS, {"pairs": [[1, 0]]}],
    **dict.fromkeys(["zf", "rzf", "mrt"], [*GOALS, *POWERS]),
    "tdma": [{"durations": "equal"}, *(goal | {"durations": "optimal"} for goal in GOALS)],
    "dpc": [{"weights": [1, 2]}],
}
BASE = {
    "seed": 4,
    "schemes": ["sd-rsma-all"],
    "system": {"bs_antennas": 4, "user_antennas": [2, 2], "noise_dbm": 0, "power_dbm": 10},
    "link": {},
}


@pytest.mark.parametrize("table", TABLES)
def test_every_key_and_choice_is_accepted(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fading = np.random.default_rng(0).normal(size=(2, 2, 3, 3, 5, 2)) @ [1, 1j]
    np.savez("h.npz", G=fading, E=fading + 0.1)
    for keys in TABLES[table]:
        tables = BASE | {table: BASE.get(table, {}) | keys}
        resolved = linksim.Scenario(**tables).to_dict()[table]
        assert all(resolved[key] == value for key, value in keys.items() if key != "file"), keys


@pytest.mark.parametrize("name", OPTIONS)
def test_every_scheme_option_is_accepted_in_its_entry_and_under_design(name):
    for options in OPTIONS[name]:
        entry = linksim.Scenario(**BASE | {"schemes": [{"name": name, **options}]})
        assert options.items() <= entry.to_dict()["schemes"][0].items()
        table = linksim.Scenario(**BASE | {"schemes": [name], "design": options})
        assert options.items() <= table.to_dict()["design"].items()


@pytest.mark.parametrize("name", ["starter", "paper-correlated", "paper-near-far", "beyond-paper"])
def test_every_preset_is_there(name):
    assert linksim.Scenario.load(name).to_dict()["schemes"]


def record():
    names = [f"{module.__name__}:{name}" for module in (linksim, blocks) for name in module.__all__]
    names += [f"{module}:{name}" for module, each in ELSEWHERE.items() for name in each.split()]
    names += [f"{owner}.{name}" for owner, each in METHODS.items() for name in each.split()]
    calls = {}
    for name in [*names, *SCHEMES.split()]:
        is_called = callable(resolve(name)) and not name.endswith(("Error", *RETURNED))
        calls[name] = parameters(resolve(name)) if is_called else None
    classes = {name: getattr(blocks, name) for name in blocks.__all__}
    catalogue = [n for n, c in classes.items() if blocks.Block in getattr(c, "__mro__", ())[1:]]
    return {"calls": calls, "ports": {name: ports(name) for name in catalogue}}


if __name__ == "__main__":
    RECORD.write_text(json.dumps(record()).replace(']], "', ']],\n"') + "\n")


def test_the_links_detectors_hold_the_covariance_that_scripts_read_from_them():
    fading = np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j]
    channel = linksim.Estimate(fading, user_antennas=(2, 2), noise=0.3, power=10.0)
    design = linksim.scheme("mrt")(channel, power="equal")
    link = linksim.Link(2, channel_uses=1)
    link.run(design, channel)
    others = channel.of(0) @ (design.precoders * np.sqrt(design.powers))[:, 2:]
    expected = others @ others.conj().T + 0.3 * np.eye(2)
    assert np.allclose(link.graph.blocks["user0/private_detector"].covariance, expected)
