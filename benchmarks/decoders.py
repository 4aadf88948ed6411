"""What does each detector cost, and how many errors does it make?

1 to 8 streams and QPSK to 256-QAM against SNR, on identical samples. The table printed here is
the cut at 4 streams of 16-QAM; decoders.csv has every point.
"""

from linksim.complexity import bench_decoders
from linksim.report.scripting import print_table, script_options

COLUMNS = {
    "detector": "Detector",
    "snr_db": "SNR, dB",
    "time_ns": "ns a vector",
    "setup_us": "Set-up, µs",
    "multiplications": "Multiplications",
    "multiplications_p99": "99%",
    "nodes": "Nodes",
    "nodes_p99": "99%",
    "ser": "SER",
    "ser_low": "from",
    "ser_high": "to",
}


def main() -> None:
    options = script_options(__doc__)
    if options.small:
        table = bench_decoders(streams=4, modulations="16qam", snr_db=22, realizations=3)
    else:
        table = bench_decoders(out=options.out)
    cut = table[(table.streams == 4) & (table.modulation == "16qam")]
    print_table(list(COLUMNS.values()), cut[list(COLUMNS)].itertuples(index=False))


if __name__ == "__main__":
    main()
