"""Reading a log of 1e6 rows, beside `pandas.read_csv` on the same file."""

import pathlib
import tempfile

import numpy as np
import pandas as pd
from first_reads import first_read
from harness import Row, check_agreement, peak_bytes, read_csv_seconds, seconds, within

import markov_asymptotics as ma

ROWS = 1_000_000


def logs(rows):
    """Each with the options that pandas needs to do the same reading."""
    rng = np.random.default_rng(1)
    times, counts = np.cumsum(rng.exponential(size=rows)), rng.poisson(3, rows)
    dates = np.datetime64("2024-01-01") + (1000 * times).astype("m8[ms]")
    states = np.array(["idle", "busy", "down"])[counts % 3]
    yield "times and values", {"time": times, "value": counts}, {}
    stamps = {"parse_dates": ["time"], "date_format": "ISO8601"}
    yield "timestamps and text states", {"time": dates, "state": states}, stamps
    yield "arrivals and departures", {"arrival": times, "departure": times + rng.exponential(size=rows)}, {}


def run():
    with tempfile.TemporaryDirectory() as folder:
        large, small = pathlib.Path(folder, "large.csv"), pathlib.Path(folder, "small.csv")
        for name, columns, options in logs(ROWS):
            frame = pd.DataFrame(columns)
            frame.to_csv(large, index=False)
            frame[: ROWS // 4].to_csv(small, index=False)
            quarter, _ = seconds(lambda: ma.read_log(small))
            ours, log = seconds(lambda: ma.read_log(large))
            peer, peer_name, error = read_csv_seconds(large, frame, **options)
            check_agreement(log.customers if "arrival" in columns else len(log), ROWS, 0)
            yield within(f"Log of 1e6 rows, {name}", ours, peer, peer_name, 3, error)
            yield first_read(f"First `read_log`, {name}", "read_log", large, **options)
            memory = peak_bytes(lambda: ma.read_log(large)) / peak_bytes(lambda: ma.read_log(small))
            measured = f"{ours / quarter:.1f} times the time, {memory:.1f} times the memory"
            yield Row(f"4 times the rows, {name}", measured, "at most 6", max(ours / quarter, memory) <= 6)
