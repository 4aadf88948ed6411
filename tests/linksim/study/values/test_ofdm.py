"""OFDM, pilots and moving users, held to outside data, closed forms and plain NumPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import blocks
import linksim
from linksim.channels.wideband import AntennaArray, cdl, tdl
from linksim.channels.wideband.profiles import load_profile
from linksim.schemes.registry import SCHEMES

pytestmark = pytest.mark.filterwarnings("ignore::linksim.study.toml_text.ScenarioNote")
SISO = {"bs_antennas": 1, "user_antennas": [1]}
MRT = {"name": "mrt", "power": "equal"}
TDL = {"model": "tdl-c", "delay_spread_ns": 300, "speed_m_s": 30, "carrier_ghz": 3.5}


def run(out=None, **tables):
    return linksim.run(tables, out, workers=1, progress=False)


def small(scheme="sd-rsma", link=False, snr_db=20, channel=(), realizations=1, **ofdm):
    return {
        "schemes": [scheme],
        "system": {"bs_antennas": 4, "user_antennas": [2, 2], "snr_db": snr_db},
        "channel": TDL | {"speed_m_s": 3} | dict(channel),
        "ofdm": {"subcarriers": 28} | ofdm,
        "link": link if link is False else {"channel_uses": 1} | link,
        "stop": {"realizations": realizations},
    }


@pytest.mark.parametrize(
    ("csi", "speed", "modulation", "snr_db"),
    [("perfect", 30, "qpsk", 10), ("ls_comb1", 0, "16qam", 10), ("ls_comb4", 30, "qpsk", 20)],
)
def test_one_antenna_matches_sionna(shared, csi, speed, modulation, snr_db):
    table = pd.read_csv(shared / "reference/sionna/ofdm_siso_ber.csv")
    wanted = (
        "csi == @csi and speed_m_s == @speed and modulation == @modulation and esn0_db == @snr_db"
    )
    theirs, slots = table.query(wanted).iloc[-1], 120
    channel = {"model": theirs.model, "delay_spread_ns": theirs.delay_spread_ns, "speed_m_s": speed}
    ours = run(
        schemes=[MRT],
        system=SISO | {"snr_db": snr_db},
        channel=TDL | channel,
        ofdm={"subcarriers": 72, "subband": 72, "pilot_spacing": 4 if "4" in csi else 1},
        link={"modulation": modulation, "channel_uses": 864, "receiver_csi": csi.split("_")[0]},
        stop={"realizations": slots},
    )
    row, widening = ours.summary.iloc[0], np.sqrt(1 + theirs.slots / slots)
    assert row.bits == theirs.bits / theirs.slots * slots
    assert abs(row.ber - theirs.ber) < 3.5 * theirs.ber_stderr * widening
    if csi != "perfect":
        draws = linksim.Scenario(**ours.scenario)
        bands = [draws.draw(r)[0] for r in range(slots)]
        gain = np.mean([abs(b.data_at(np.arange(b.data_count)).fading) ** 2 for b in bands])
        assert (
            abs(row.estimate_error * gain - theirs.estimate_mse)
            < 3.5 * theirs.mse_stderr * widening
        )


def test_rates_are_means_over_the_data_elements():
    ofdm = {"subband": 8, "symbols": 7, "pilot_symbols": [1], "spacing_khz": 60, "prefix_us": 2}
    scheme = {"name": "flores", "combiner": "mrc"}
    tables = small(scheme, {"channel_uses": 168}, channel={"speed_m_s": 60}, **ofdm)
    band, estimates = linksim.Scenario(**tables).draw()
    assert band.fading.shape == (28, 7, 4, 4) and estimates.shape == (3,)
    information = []
    for subcarrier in range(28):
        design = linksim.scheme("flores")(estimates[min(subcarrier // 8, 2)])
        for symbol in (0, 2, 3, 4, 5, 6):
            channel = linksim.Channel(band.fading[subcarrier, symbol], (2, 2))
            information.append(np.log2(1 + linksim.achievable_rates(design, channel).sinr))
    expected = np.nanmin(np.mean(information, axis=0), axis=0).sum()
    row = run(**tables).summary.iloc[0]
    assert row.sum_rate == pytest.approx(expected, rel=1e-4)
    slot_us = 7 * (1000 / 60 + 2)
    assert row.throughput_mbps == pytest.approx(row.throughput * 28 * 6 / slot_us)


def test_slots_are_whole_and_follow_each_other():
    tables = small(MRT, {"modulation": "qpsk", "channel_uses": 700}, realizations=3)
    results = run(**tables)
    assert results.summary.symbols[0] == 3 * 4 * 3 * 28 * 12
    assert any("700 is rounded up to 1008" in note for note in results.notes)
    each = results.realizations.throughput * 28 * 12 / 500
    assert results.realizations.throughput_mbps.tolist() == pytest.approx(each.tolist())
    half_width = stats.t(2).ppf(0.975) * stats.sem(each)
    assert results.summary.throughput_mbps_ci[0] == pytest.approx(half_width)


def test_a_stream_is_counted_only_where_it_has_power():
    tables = small("bd", {"modulation": "qpsk"}, snr_db=3, channel={"speed_m_s": 0}, subband=1)
    band, estimates = linksim.Scenario(**tables).draw()
    designs = linksim.scheme("bd")(estimates)
    sinr = np.nansum(linksim.achievable_rates(designs, band.subbands).sinr, axis=1)
    q = special.ndtr(-np.sqrt(sinr[designs.powers > 0]))
    row, expected = run(**tables).summary.iloc[0], 12 * np.sum(q * (2 - q))
    assert 0 < row.symbols == 12 * len(q) < 12 * 28 * 4
    assert abs(row.symbol_errors - expected) < 4 * np.sqrt(expected)
    assert row.ser_predicted * row.symbols == pytest.approx(expected, rel=1e-3)
    assert row.attempted_rate == pytest.approx(2 * len(q) / 28)


def test_the_base_station_is_told_what_delay_and_subbands_cost():
    channel = TDL | {"speed_m_s": [10, 30], "csi_delay_ms": 0.5, "csi_error": 0.1}
    scenario = linksim.Scenario(**small(channel=channel, subcarriers=48, subband=24))
    profile = load_profile("tdl", "c")
    turns = np.outer(np.arange(-12, 12) * 30e3, profile.delays * 300e-9)
    in_frequency = np.mean(abs(np.exp(2j * np.pi * turns) @ profile.powers) ** 2)
    lags = 0.5e-3 + (np.delete(np.arange(14), [2, 11]) - 7) * 0.5e-3 / 14
    in_time = np.mean(special.j0(2 * np.pi * np.outer([116.75, 350.24], lags)) ** 2, axis=1)
    kept, (_, estimates) = in_frequency * in_time, scenario.draw()
    assert estimates.shrinkage == pytest.approx(np.sqrt(kept) / 1.1, rel=1e-3)
    assert estimates.uncertainty == pytest.approx(1 - kept / 1.1, rel=1e-3)

    draws = [scenario.draw(r) for r in range(60)]
    true = np.array([band.fading[[12, 36], 7] for band, _ in draws])
    products = true * np.array([each.fading for _, each in draws]).conj()
    found = products.reshape(-1, 2, 8).mean(axis=(0, 2))
    expected = special.j0(2 * np.pi * np.array([116.75, 350.24]) * 0.5e-3)
    assert found == pytest.approx(expected, abs=4 / np.sqrt(60 * 8))


@pytest.mark.parametrize("model", [{}, {"k_factor_db": 0}, {"tx_correlation": 0.3}])
def test_flat_channels_age_as_jakes_says(model):
    system, moving = (
        SISO | {"snr_db": 0},
        {"speed_m_s": 30, "carrier_ghz": 3.5, "csi_delay_ms": 0.6},
    )
    still, aged = (
        linksim.Scenario(
            schemes=["mrt"], system=system, channel=model | {"fading_blocks": 20_000} | own
        )
        for own in ({}, moving)
    )
    channel, estimate = aged.draw()
    assert np.array_equal(channel.fading, still.draw()[0].fading)
    rho = special.j0(2 * np.pi * 350.24 * 0.6e-3)
    rho = (1 + rho) / 2 if "k_factor_db" in model else rho
    assert np.mean(channel.fading * estimate.fading.conj()) == pytest.approx(rho, abs=0.03)
    assert np.mean(abs(estimate.fading) ** 2) == pytest.approx(1, abs=0.03)
    assert (estimate.shrinkage, estimate.uncertainty) == pytest.approx((rho, 1 - rho**2), abs=1e-4)


def test_cdl_keys_build_the_arrays():
    keys = {"bs_rows": 2, "bs_polarization": "cross", "bs_pattern": "38.901", "direction_deg": 40}
    keys |= {"user_rows": 2, "user_polarization": "vh", "model": "cdl-d", "delay_spread_ns": 50}
    system = {"bs_antennas": 8, "user_antennas": [4], "snr_db": 0}
    scenario = linksim.Scenario(
        schemes=["mrt"], system=system, channel=keys, ofdm={"subcarriers": 1}
    )
    ours = np.array([scenario.draw(r)[0].fading.ravel() for r in range(60)])
    arrays = AntennaArray(1, 2, "vh"), AntennaArray(2, 2, "cross", "38.901")
    rng = np.random.default_rng(0)
    draws = (cdl("d", rng, *arrays, 50e-9, direction_deg=40) for _ in range(60))
    theirs = np.array([each.gains([0]).sum(axis=1).ravel() for each in draws])
    first, second = (each.T @ each.conj() for each in (ours, theirs))
    assert np.linalg.norm(first - second) < 0.2 * np.linalg.norm(second)


@pytest.mark.parametrize(
    "keys",
    [
        {"receiver_csi": "ls", "sic": "hard"},
        {
            "receiver_csi": "lmmse",
            "coding": "ldpc",
            "code_rate": 0.5,
            "sic": "soft",
            "detector": "mmse",
        },
    ],
)
def test_no_true_channel_reaches_a_receiver_that_estimates(keys):
    """The air keeps one channel, while the link is told of others. Only the air may matter."""
    scenario = linksim.Scenario(**small(snr_db=12))
    band, estimates = scenario.draw()
    designs = linksim.scheme("sd-rsma-all")(estimates, power="equal").without_filters()
    air = {"channel": {"name": blocks.MimoChannel, "matrix": band.fading.reshape(-1, 4, 4)}}

    def errors(told, **keys):
        link = linksim.Link(2, modulation="qpsk", blocks=air, **keys)
        return link.run(designs, told).bit_errors

    other = scenario.draw(1)[0]
    assert errors(band, **keys).any()
    assert np.array_equal(errors(band, **keys), errors(other, **keys))
    assert not np.array_equal(errors(band), errors(other))


@pytest.mark.parametrize(
    ("link", "ofdm", "expected"),
    [
        ({"receiver_csi": "ls"}, False, 1 / 10),
        ({"receiver_csi": "ls", "pilots": 4}, False, 1 / 40),
        ({"receiver_csi": "lmmse"}, False, 1 / 11),
        ({"receiver_csi_error": 0.03}, False, 0.03),
        # One pilot, held for the whole slot; and 12 of them, which a still channel averages.
        (
            {"receiver_csi": "ls"},
            {"pilot_symbols": [0], "pilot_spacing": 12, "pilot_boost_db": 3},
            1 / 19.95,
        ),
        ({"receiver_csi": "lmmse"}, {"pilot_symbols": [0]}, 1 / 120),
    ],
)
def test_the_error_of_the_estimates_follows_its_closed_form(link, ofdm, expected):
    count = 20 if ofdm else 1500
    tables = {
        "schemes": [MRT],
        "system": SISO | {"snr_db": 10},
        "channel": {"fading_blocks": count, "k_factor_db": 60},
        "ofdm": ofdm and ofdm | {"subcarriers": 240},
        "link": link | {"channel_uses": count},
        "stop": {"realizations": 1},
    }
    samples = count * (20 if ofdm else 1)
    assert run(**tables).summary.estimate_error[0] == pytest.approx(expected, rel=4 / samples**0.5)


@pytest.mark.parametrize("seed", [3, 4, 5])
def test_the_rate_with_a_wrong_gain_is_the_generalised_mutual_information(seed):
    fading = np.array([[0.8 + 0.3j]])
    channel, link = linksim.Estimate(fading, (1,), power=30), linksim.Link(1, receiver_csi="ls")
    (sending,) = link.run(linksim.scheme("mrt")(channel), channel, seed=seed).transmissions
    gain, believed = abs(fading.item()) * 30**0.5, sending.estimates.responses[0].item()
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 200_000, 2)) @ [1, 1j] / 2**0.5
    y = gain * x + noise

    def loss(s):  # for the metric exp(−s |y − a x|²), against its mean over Gaussian x
        total = 1 + s * abs(believed) ** 2
        return np.mean(s * abs(y - believed * x) ** 2 - s * abs(y) ** 2 / total) - np.log(total)

    expected = -optimize.minimize_scalar(loss, bounds=(1e-3, 10)).fun
    assert expected < np.log1p(gain**2) - 0.1
    assert np.log1p(sending.as_designed(0)[0].item()) == pytest.approx(expected, abs=0.015)


class Deaf(blocks.ChannelEstimator):
    def work(self, elements):
        responses, variances = super().work(elements)
        return np.roll(responses, 1, axis=2), variances


class Late(blocks.GridDemapper):
    def work(self, elements):
        return np.roll(super().work(elements), 12, axis=1)


@pytest.mark.parametrize(
    ("link", "ofdm"),
    [
        ({}, {}),
        ({"receiver_csi": "ls", "detector": "zf"}, {}),
        ({"receiver_csi": "lmmse", "coding": "ldpc"}, {"domain": "time", "prefix_us": 5}),
        ({"receiver_csi_error": 0.02, "sic_residual": 0.1}, {}),
        ({"receiver_csi": "ls"}, None),
        ({"blocks": {"extractor": Late}}, {}),
    ],
)
def test_check_holds_the_rates_to_the_samples(link, ofdm):
    tables = small({"name": "flores", "receiver": "mmse"}, link, subcarriers=120, **ofdm or {})
    if ofdm is None:
        tables |= {"ofdm": False, "channel": {"csi_error": 0.1}}
    result = linksim.check(tables, realizations=1, channel_uses=2**12, progress=False)
    assert (result.table.quantity == "mean_rate").sum() >= 4
    expected = {"mean_rate", "error_times_sinr"} if "blocks" in link else set()
    assert set(result.disagreements.quantity) == expected


def test_a_bad_estimator_shows_in_the_rate():
    rates = [
        run(**small("bd", {"receiver_csi": "ls", "blocks": own})).summary.sum_rate[0]
        for own in ({}, {"estimator": Deaf})
    ]
    assert rates[1] < 0.1 * rates[0]


def test_estimates_of_the_wrong_shape_are_refused():
    class Doubling(blocks.ChannelEstimator):
        def work(self, elements):
            responses, variances = super().work(elements)
            return np.tile(responses, 2), variances

    band, estimates = linksim.Scenario(**small()).draw()
    link = linksim.Link(2, receiver_csi="ls", blocks={"estimator": Doubling})
    with pytest.raises(linksim.InputError, match="antennas, streams"):
        link.run(linksim.scheme("zf")(estimates, power="equal"), band)


def equalized(tables, **link):
    band, estimates = linksim.Scenario(**tables).draw()
    link = linksim.Link(band.users, domain=band.domain, modulation="qpsk", **link)
    probes = (
        link.graph.probe(p)
        for p in ("transmitter/mapper.output", "user0/private_detector.equalized")
    )
    sent, received = probes
    link.run(linksim.scheme("mrt")(estimates, power="equal"), band)
    return sent.data, received.data


def test_the_time_domain_equals_the_frequency_domain():
    def received(**ofdm):
        return equalized(small(snr_db=150, channel={"speed_m_s": 0}, **ofdm))[1]

    expected = received()
    assert abs(received(domain="time", prefix_us=6, fft_size=64) - expected).max() < 2e-3
    assert abs(received(domain="time", prefix_us=0, fft_size=64) - expected).max() > 0.1


def test_a_frequency_offset_makes_the_interference_of_theory():
    tables = small(snr_db=100, subcarriers=256, fft_size=256, domain="time")
    tables |= {"system": SISO | {"snr_db": 100}, "channel": {"k_factor_db": 100}}
    offset = {"after": "noise", "name": "frequency-offset", "offset": 0.1 / 256}
    sent, received = (each.reshape(256, 12) for each in equalized(tables, insert=[offset]))
    signal = np.mean(abs(np.mean(received * sent.conj(), axis=0)) ** 2)
    assert 1 - signal / np.mean(abs(received) ** 2) == pytest.approx(1 - np.sinc(0.1) ** 2, rel=0.1)


@pytest.mark.parametrize("csi", ["perfect", "ls", "lmmse"])
def test_codewords_that_span_the_band_meet_their_target(csi):
    link = {"coding": "ldpc", "receiver_csi": csi, "detector": "mmse", "target_bler": 0.1}
    channel = {"delay_spread_ns": 1000, "speed_m_s": 20}
    row = run(**small("rzf", link, 14, channel, 20, subcarriers=72)).summary.iloc[0]
    assert row.block_errors <= stats.binom(row.blocks, 0.1).ppf(0.99)
    assert 0.65 * row.sum_rate < row.throughput < row.sum_rate


def test_codes_allow_for_llrs_that_an_estimate_has_mis_scaled():
    """Least squares overrates the disturbance twofold here, and the decoder cannot know."""
    scheme = {"name": "sd-rsma-all", "receiver": "mmse", "power": "equal", "common_share": 0.8}
    link = {"coding": "ldpc", "receiver_csi": "ls", "sic": "genie"}
    channel = {"model": "tdl-a", "delay_spread_ns": 100, "speed_m_s": 0}
    streams = run(**small(scheme, link, 18, channel, 20, subcarriers=72), seed=3).streams
    common = streams[streams.stage == "common"]
    assert common.block_errors.sum() <= stats.binom(common.blocks.sum(), 0.005).ppf(0.99)


def test_a_codeword_pays_for_the_blocks_whose_estimates_mislead():
    """Their information is negative, and must not be rounded up to nothing."""
    tables = {"schemes": [MRT], "system": SISO | {"snr_db": -1}, "channel": {"fading_blocks": 64}}
    link = {"coding": "ldpc", "receiver_csi": "ls"}
    row = run(**tables, link=link, stop={"realizations": 10}).summary.iloc[0]
    assert row.blocks and row.block_errors <= stats.binom(row.blocks, 0.1).ppf(0.99)


def half_band(estimate):
    """All the power on every other subcarrier."""
    power = estimate.power * (estimate.fading.real.item() > 0)
    return linksim.Design.from_precoders([np.ones((1, 1))], powers=[power])


def alternating(rng, frequencies, times):
    return np.cos(np.pi * frequencies / 30e3).reshape(-1, 1, 1, 1)


def test_a_stream_with_erasures_gets_a_larger_constellation():
    """On half of the elements, the 16-QAM that suits its mean rate would carry 2 bits at most."""
    tables = small(half_band, {"coding": "ldpc"}, realizations=3, subcarriers=48, subband=1)
    tables |= {"system": SISO | {"snr_db": 22}, "channel": {"model": alternating}}
    row = run(**tables).summary.iloc[0]
    assert row.sum_rate == pytest.approx(np.log2(1 + 10**2.2) / 2)
    assert row.throughput > 0.75 * row.sum_rate


def test_long_codewords_survive_erasures_between_clear_symbols():
    """By the mean information alone, a third of them would be lost."""
    tables = small(half_band, {"coding": "ldpc"}, subcarriers=288, subband=1)
    tables |= {"system": SISO, "channel": {"model": alternating}, "sweep": {"snr_db": "24:1:34"}}
    summary = run(**tables).summary
    assert summary.block_errors.sum() <= stats.binom(summary.blocks.sum(), 0.1).ppf(0.9)


def test_codewords_span_fading_blocks():
    """On one of these channels after the other, half of the codewords would be lost."""
    system, link = (
        SISO | {"snr_db": 10},
        {"coding": "ldpc", "modulation": "16qam", "code_rate": 0.5},
    )
    tables = {"schemes": [MRT], "system": system, "stop": {"realizations": 10}}
    tables["channel"] = {"fading_blocks": 300}
    assert run(**tables, link=link).summary.block_errors[0] == 0
    row = run(**tables, link={"coding": "ldpc", "channel_uses": 8192}).summary.iloc[0]
    ergodic = np.exp(0.1) * special.exp1(0.1) / np.log(2)
    assert row.bler <= 0.2 and 0.75 * ergodic < row.throughput < ergodic


def test_the_band_has_one_common_set():
    tables = small(subcarriers=8, subband=1, snr_db=10, spacing_khz=2000, channel={"speed_m_s": 0})
    tables["system"] |= {"user_antennas": [2, 1, 1]}
    band, estimates = linksim.Scenario(**tables).draw()
    sd_rsma = linksim.scheme("sd-rsma")
    sets = {sd_rsma(estimates[i]).common_users for i in range(8)} - {()}
    assert len(sets) > 1
    results = run(**tables)
    chosen = tuple(np.flatnonzero(results.users.decodes_common))
    assert chosen in sets and len(set(results.users.decodes_common) - {0}) == 1
    fixed = [sd_rsma(estimates, common_users=each).designed_rates.sum() / 8 for each in sets]
    assert results.summary.designed_rate[0] >= max(fixed) * (1 - 1e-6)


@pytest.mark.parametrize("name", [*SCHEMES, {"name": "tdma", "durations": "optimal"}])
def test_every_scheme_carries_its_rates_over_the_band(name):
    """With a design for each element, the band's rate is at least the mean of theirs."""
    options = {"durations": "optimal"} if isinstance(name, dict) else {}
    options |= {"groups": [[0, 1]]} if name == "hierarchical-rsma" else {}
    options |= {"common_users": [0, 1]} if name in ("sd-rsma", "joint-rsma") else {}
    name = "tdma" if isinstance(name, dict) else name
    link = {"modulation": "adaptive", "sic": "genie", "target_ser": 0.01}
    still = {"speed_m_s": 0}
    tables = small(
        {"name": name} | options, link, channel=still, subcarriers=3, subband=1, spacing_khz=3000
    )
    band, estimates = linksim.Scenario(**tables).draw()
    designs = linksim.scheme(name)(estimates, **options)
    each = linksim.achievable_rates(designs, band.subbands).sum_rate
    row = run(**tables).summary.iloc[0]
    assert each.mean() * (1 - 1e-5) <= row.sum_rate <= each.mean() * 1.1
    assert row.symbols and row.symbol_errors <= stats.binom(row.symbols, 0.02).ppf(0.999)


class OwnDetector(blocks.MmseDetector):
    """It knows one channel at a time."""

    def prepare(self):
        assert np.ndim(self.channel) < 3
        super().prepare()


@pytest.mark.parametrize("coding", ["none", "ldpc"])
def test_every_detector_takes_its_channel_from_the_estimates(coding):
    link = {"receiver_csi": "lmmse", "modulation": "16qam", "coding": coding}
    link |= {"code_rate": 0.9} if coding == "ldpc" else {}
    scheme = {"name": "sd-rsma-all", "power": "equal", "common_share": 0.9, "receiver": "mmse"}

    def errors(**keys):
        return run(**small(scheme, link | keys, 25, subcarriers=12)).summary.bit_errors[0]

    linear = errors(detector="mmse")
    assert linear > 50
    own = dict.fromkeys(["common_detector", "private_detector"], OwnDetector(soft=coding == "ldpc"))
    assert [errors(), errors(blocks=own)] == pytest.approx([linear] * 2, rel=0.03)
    for keys in ({"detector": "ml"}, {"detector": "kbest"}, {"sic": "joint"}):
        assert 0 <= errors(**keys) < 1.3 * linear


def test_designing_for_throughput_pays_on_ofdm():
    tables = small("bd", {"modulation": "adaptive"}, 12, {"speed_m_s": 0, "delay_spread_ns": 30}, 4)
    tables["schemes"] += [{"name": "bd", "objective": "throughput"}]
    plain, loaded = run(**tables).summary.throughput
    assert loaded > plain > 2


SELECTIVE = {"subcarriers": 6, "subband": 1, "spacing_khz": 1000}


@pytest.mark.parametrize("flat", [False, True])
def test_designing_for_a_code_that_spans_the_band_never_loses(flat):
    tables = small("sd-rsma", {"coding": "ldpc"}, 12, {"speed_m_s": 0}, 2, **SELECTIVE, symbols=56)
    if flat:  # two frames of three blocks each
        link = {"coding": "ldpc", "channel_uses": 8192}
        tables |= {"ofdm": False, "channel": {"fading_blocks": 6}, "link": link}
    tables["schemes"] += [{"name": "sd-rsma", "objective": "throughput"}]
    plain, loaded = run(**tables).summary.itertuples()
    assert loaded.attempted_rate >= plain.attempted_rate
    assert loaded.designed_rate == pytest.approx(loaded.attempted_rate, rel=0.01)


def test_a_fixed_load_is_carried_by_codes_for_the_whole_band():
    scheme = {"name": "sd-rsma", "objective": "error-rate", "total_bits": 5}
    tables = small(scheme, {"coding": "ldpc"}, 12, {"speed_m_s": 0}, 3, **SELECTIVE, symbols=56)
    row = run(**tables).summary.iloc[0]
    assert 5 <= row.attempted_rate < 5.2 and row.block_errors == 0


@pytest.mark.parametrize("flat", [False, True])
def test_each_time_slot_carries_a_fixed_load_with_its_own_codes(flat):
    tables = small("tdma", {"coding": "ldpc"}, 12, {"speed_m_s": 0}, **SELECTIVE, symbols=56)
    if flat:
        tables |= {"ofdm": False, "channel": {"fading_blocks": 3}, "link": {"coding": "ldpc"}}
    tables |= {"design": {"objective": "error-rate"}, "sweep": {"total_bits": [2, 19]}}
    light, heavy = run(**tables).summary.itertuples()
    assert 2 <= light.attempted_rate < 2.1 and not light.infeasible
    assert heavy.infeasible  # two streams of 1024-QAM at rate 0.93 carry 18.6 bit


def test_check_takes_a_design_whose_codes_span_the_band():
    scheme = {"name": "bd", "objective": "error-rate", "total_bits": 5}
    tables = small(scheme, {"coding": "ldpc"}, 12, {"speed_m_s": 0}, **SELECTIVE, symbols=56)
    assert linksim.check(tables, channel_uses=4096, progress=False).passed


def test_codes_chosen_from_an_old_estimate_meet_their_target():
    link = {"coding": "ldpc", "sinr_source": "estimate"}
    scheme, channel = (
        {"name": "bd", "objective": "throughput"},
        {"speed_m_s": 10, "csi_delay_ms": 0.5},
    )
    row = run(**small(scheme, link, 12, channel, 8, subcarriers=144)).summary.iloc[0]
    assert row.block_errors <= stats.binom(row.blocks, 0.1).ppf(0.95)
    assert row.throughput > 0.6 * row.sum_rate


def echo(rng, frequencies, times, user_antennas, bs_antennas, delay_spread_ns):
    gains = rng.normal(size=(2, sum(user_antennas), bs_antennas))
    turns = np.exp(-2j * np.pi * np.outer(frequencies, [0, 1e-9 * delay_spread_ns]))
    return np.einsum("fp,t,prc->ftrc", turns, np.exp(2j * np.pi * 100 * times), gains)


def own_paths(rng, user_antennas, bs_antennas):
    return [
        tdl("a", rng, each, bs_antennas, 50e-9 * (1 + k)) for k, each in enumerate(user_antennas)
    ]


def test_a_model_of_ones_own_is_one_function():
    channel = {"model": echo, "delay_spread_ns": 800, "csi_delay_ms": 1}
    tables = small("zf", {"receiver_csi": "lmmse"}, 30) | {"channel": channel}
    band, estimates = linksim.Scenario(**tables).draw()
    assert estimates.fading[0] * np.exp(0.2j * np.pi) == pytest.approx(band.fading[6, 7])
    assert run(**tables).summary.estimate_error[0] < 0.01
    flat = linksim.Scenario(**tables | {"ofdm": False}).draw()
    assert flat[0].fading == pytest.approx(flat[1].fading * np.exp(0.2j * np.pi))

    tables = small("zf", {"receiver_csi": "ls"}, 60, domain="time") | {
        "channel": {"model": own_paths}
    }
    assert run(**tables).summary.estimate_error[0] < 0.01
    with pytest.raises(linksim.InputError, match=r"must give finite numbers of shape"):
        run(**small() | {"channel": {"model": lambda rng, frequencies, times: np.ones(3)}})


def test_a_file_runs_as_a_wideband_channel(tmp_path):
    h = np.random.default_rng(0).normal(size=(3, 16, 5, 1, 1, 2)) @ [1, 1j]
    np.savez(tmp_path / "h.npz", H=h)
    channel = {"file": tmp_path / "h.npz", "axes": "realization, time, subcarrier, rx, tx"}
    tables = {"schemes": [MRT], "system": {"user_antennas": [1], "snr_db": 10}, "ofdm": {}}
    results = run(**tables, channel=channel | {"csi_delay_ms": 2 * 0.5 / 14})
    data = np.delete(h[:, 2:], [2, 11], axis=1)
    expected = np.log2(1 + 10 * abs(data) ** 2).mean(axis=(1, 2, 3, 4))
    assert results.realizations.sum_rate.tolist() == pytest.approx(expected)
    with pytest.raises(linksim.InputError, match="has 16 times.* take 28"):
        run(**tables, channel=channel, link={"channel_uses": 61})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pilot_spacing": 2}, "6 streams need as many orthogonal pilots, but 2 pilot_symbols"),
        ({"pilot_symbols": []}, "add pilot symbols"),
        ({"pilot_symbols": [2, 14]}, "different symbols from 0 to 13"),
        ({"subband": 29}, "ofdm.subband is 29, but the band has 28"),
        ({"fft_size": 16}, "less than the 28 subcarriers"),
        ({"channel": {"carrier_ghz": None}}, "needs a carrier"),
        ({"channel": {"delay_spread_ns": None}}, "needs a delay spread"),
        ({"channel": {"speed_m_s": [1, 2, 3]}}, "3 entries for 2 users"),
        ({"channel": {"model": "cdl-a", "bs_rows": 3}}, "does not divide the 4"),
    ],
)
def test_bad_input_is_refused_before_any_work(changes, message):
    with pytest.raises(linksim.InputError, match=message):
        linksim.Scenario(**small(link={"receiver_csi": "ls"}, **changes))


def test_what_the_frequency_domain_hides_is_noted():
    def notes(snr_db=20, **channel):
        return " ".join(linksim.Scenario(**small(snr_db=snr_db, channel=channel)).notes)

    assert not notes()
    assert "after the cyclic prefix" in notes(0, delay_spread_ns=3000)
    # (π · 1167 Hz / 30 kHz)² / 6
    assert "Doppler shift is large, which makes interference up to 26 dB" in notes(speed_m_s=100)


def test_what_pilots_do_to_an_inserted_block_is_noted():
    def notes(csi):
        link = {"receiver_csi": csi, "insert": [{"after": "noise", "name": "adc"}]}
        return " ".join(linksim.Scenario(**small(link=link)).notes)

    assert "Pilots pass through" in notes("ls") and "Pilots" not in notes("perfect")


def test_the_report_shows_the_channel(tmp_path):
    tables = small(link={"modulation": "adaptive"})
    results = run(tmp_path, **tables)
    band, _ = linksim.Scenario(**tables).draw()
    assert results.channel_gains.shape == (28, 56)
    assert results.channel_gains[:, :14] == pytest.approx(abs(band.fading[..., 0, 0]))
    page = linksim.write_report(tmp_path).read_text("utf-8")
    assert (tmp_path / "channel.png").exists() and "Mbit/s" in page


def test_a_design_for_shared_codes_does_not_depend_on_the_rest_of_the_sweep():
    """With one frame all blocks share their codes, and with four each has its own."""
    tables = {
        "schemes": [{"name": "rzf", "objective": "throughput"}],
        "system": {"bs_antennas": 2, "user_antennas": [1, 1], "snr_db": 15},
        "channel": {"fading_blocks": 4},
        "link": {"coding": "ldpc"},
        "stop": {"realizations": 2},
    }
    both = run(**tables, sweep={"channel_uses": [4096, 16384]}).summary
    alone = [run(**tables, sweep={"channel_uses": [n]}).summary for n in (4096, 16384)]
    assert both.designed_rate.tolist() == [each.designed_rate.item() for each in alone]
