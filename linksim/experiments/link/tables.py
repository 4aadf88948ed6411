"""The four tables of a run of schemes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from blocks.block import Errors
from blocks.counters import error_rate
from linksim.design import stage_names
from linksim.experiments.link.evaluation import COUNTS, PRIVATE, STREAM_COLUMNS, USER_COLUMNS
from linksim.study.experiment import Record
from linksim.study.tables import Table, realization_row
from linksim.study.tally import Row, Tally, Totals, count_columns
from linksim.units import to_db

_SUMMARY = (
    *("realizations", "sum_rate", "sum_rate_ci", "designed_rate", "ser", "ser_low", "ser_high"),
    *("ser_common", "ser_private", "ser_predicted", "ber", "throughput", "throughput_ci"),
    *("bicm_rate", "attempted_rate", "bler", "bler_low", "bler_high", *COUNTS),
    *(
        "unconverged",
        "infeasible",
        "stopped",
        "undersampled",
        "throughput_mbps",
        "throughput_mbps_ci",
        "estimate_error",
    ),
    *("ber_low", "ber_high", "lowest_rate", "lowest_rate_ci", "jain_index", "jain_index_ci"),
    *("fbl_rate", "residual_bler", "residual_bler_low", "residual_bler_high", "transmissions"),
)
_USERS = (
    *("user", "rate", "decodes_common", "throughput", "ber", "message_bits", "message_errors"),
    *("rate_ci", "throughput_ci", "ber_low", "ber_high", "ser", "ser_low", "ser_high"),
    *("bler", "bler_low", "bler_high", "undersampled"),
)
_STREAMS = (
    *("user", "stage", "stream", "active", "power_mw", "sinr_db", "rate", "stream_rate"),
    *("attempted_rate", "ser", "ser_predicted", "ber", "bler", *COUNTS, "bicm_rate"),
)


def link_tables(users: int, transmissions: int = 0) -> Mapping[str, Table]:
    """`transmissions` is the most that HARQ allows."""
    shares = [f"transmissions_{count + 1}" for count in range(transmissions)]
    realizations = (
        *("realization", "sum_rate", "designed_rate", "k_c"),
        *(f"rate_user{user}" for user in range(users)),
        *("throughput", *COUNTS, "converged", "feasible", "lowest_rate", "jain_index", "drop"),
        "throughput_mbps",
    )
    return {
        "summary": Table(("scheme", *_SUMMARY, *shares), _summary),
        "users": Table(("scheme", *_USERS), _users),
        "streams": Table(("scheme", *_STREAMS), _streams),
        "realizations": Table(("scheme", *realizations), _realizations),
    }


def _summary(tally: Tally, records: Iterator[Record]) -> Iterator[Row]:
    row = tally.summary_row("")
    if "symbols" in row:
        row["ser_predicted"] = error_rate(row["predicted_errors"] * tally.count, row["symbols"])
    if "residual_bler" in row:
        counts = range(1, 1 + sum(name.startswith("transm") for name in tally.rows[""].errors))
        row["transmissions"] = sum(count * row[f"transmissions_{count}"] for count in counts)
    if "response_energy" in row:
        row["estimate_error"] = error_rate(row["estimate_error_energy"], row["response_energy"])
    yield row | {name: round(row[name] * tally.count) for name in ("unconverged", "infeasible")}


def _users(tally: Tally, records: Iterator[Record]) -> Iterator[Row]:
    """A user's SER or BLER is that of all streams which it decodes, and its BER its message's."""
    counted = next((name for name in ("bler", "ser") if name in tally.rows[""].errors), None)
    columns = [STREAM_COLUMNS.index(name) for name in count_columns(counted or "ser")]
    users: dict[int, Totals] = defaultdict(Totals)
    for number, record in enumerate(records):
        own, streams = record.arrays["users"].tolist(), record.arrays["streams"]
        if counted:
            receivers = streams[:, 0].astype(int)
            trials, errors = (np.bincount(receivers, streams[:, at], len(own)) for at in columns)
        for user, (rate, decodes_common, throughput, bits, bit_errors) in enumerate(own):
            values = {"rate": rate, "decodes_common": decodes_common}
            if counted:
                values["throughput"] = throughput
                values["ber"] = Errors(int(bit_errors), int(bits))
                values[counted] = Errors(int(errors[user]), int(trials[user]))
            users[user].add(values, tally.drop_of(number))
    for user, totals in users.items():
        row = totals.columns(tally.stop.confidence)
        yield row | {
            "user": user,
            "message_bits": row.get("bits"),
            "message_errors": row.get("bit_errors"),
            "undersampled": tally.is_undersampled(totals),
        }


def _streams(tally: Tally, records: Iterator[Record]) -> Iterator[Row]:
    """Rates and powers are means over all realisations; SINR over those with power."""
    sums: dict[tuple[int, ...], Any] = defaultdict(float)
    by_layout: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}  # few, and much quicker to add up
    for record in records:
        keys, values = record.arrays["streams"][:, :3], record.arrays["streams"][:, 3:]
        by_layout.setdefault(keys.tobytes(), (keys, np.zeros(values.shape)))[1][:] += values
    for keys, values in by_layout.values():
        for key, totals in zip(keys.astype(int).tolist(), values, strict=True):
            sums[tuple(key)] += totals

    counted = [name for rate in tally.rows[""].errors for name in count_columns(rate)]
    for (user, stage, stream), totals in sorted(sums.items()):
        total = dict(zip(STREAM_COLUMNS[3:], totals.tolist(), strict=True))
        yield {
            "user": user,
            "stage": "private" if stage == PRIVATE else stage_names(stage + 2)[stage],
            "stream": stream,
            "active": total["active"] / tally.count,
            "power_mw": total["power"] / tally.count,
            "sinr_db": to_db(total["sinr"] / total["active"]) if total["active"] else None,
            "rate": total["rate"] / tally.count,
            "stream_rate": total["stream_rate"] / tally.count,
            "attempted_rate": total["attempted_rate"] / tally.count if counted else None,
            "bicm_rate": total["bicm_rate"] / tally.count if counted else None,
            "ser": error_rate(total["symbol_errors"], total["symbols"]),
            "ser_predicted": error_rate(total["predicted_errors"], total["symbols"]),
            "ber": error_rate(total["bit_errors"], total["bits"]),
            "bler": error_rate(total["block_errors"], total["blocks"]),
            **{name: int(total[name]) for name in COUNTS if name in counted},
        }


def _realizations(tally: Tally, records: Iterator[Record]) -> Iterator[Row]:
    for number, record in enumerate(records):
        row = realization_row(record.rows[""])
        users = dict(zip(USER_COLUMNS, record.arrays["users"].T, strict=True))
        yield row | {
            "realization": number,
            "drop": tally.drop_of(number),
            "k_c": str(np.flatnonzero(users["decodes_common"]).tolist()),
            **{f"rate_user{user}": rate for user, rate in enumerate(users["rate"].tolist())},
            "converged": not row["unconverged"],
            "feasible": not row["infeasible"],
        }
