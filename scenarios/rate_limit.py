"""Is the formula's rate really a limit? BLER as the attempted rate approaches and crosses it.

A negative back-off makes the link pick codes for a better SINR than it has.
"""

import linksim
from linksim.report.scripting import print_table, script_options
from linksim.report.style import figure, look


def main() -> None:
    options = script_options(__doc__)
    changes = {
        "schemes": ["sd-rsma"],
        "link": {"coding": "ldpc"},
        "power_dbm": 20,
        "csi_error": [0] if options.small else [0, 0.1],
        "backoff_db": [0, -3]
        if options.small
        else [1, 0.5, 0.2, "0:-0.1:-0.8", -1, "-1.5:-0.5:-3"],
        "stop": {"realizations": 1 if options.small else 30},
    }
    scenario = linksim.Scenario.load("paper-correlated", changes)
    summary = linksim.run(scenario, options.out, workers=options.workers).summary
    summary["load"] = summary.attempted_rate / summary.sum_rate
    columns = [
        "csi_error",
        "backoff_db",
        "sum_rate",
        "attempted_rate",
        "load",
        "bler",
        "throughput",
    ]
    print_table(columns, summary[columns].to_numpy())

    with figure(options.out / "rate_limit") as axes:
        for index, (error, rows) in enumerate(summary.groupby("csi_error")):
            style = look(2 * index)
            axes.plot(rows.load, rows.bler, label=f"μ² = {error:g}", **style)
            axes.fill_between(
                rows.load, rows.bler_low, rows.bler_high, color=style["color"], alpha=0.2, lw=0
            )
        axes.axvline(1, color="black", linewidth=0.8, linestyle="--", label="the formula's rate")
        axes.set(xlabel="Attempted rate / achievable sum rate", ylabel="Block error rate")
        axes.set_title("sd-rsma with 5G LDPC at 20 dBm")
        axes.legend(loc="center right")


if __name__ == "__main__":
    main()
