"""A million transitions in PRISM's and Storm's formats, from the file to the chain."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from first_reads import first_read
from harness import check_agreement, read_csv_seconds, seconds, within

import markov_asymptotics as ma
from markov_asymptotics.processes.process import dynamics_of

STATES, JUMPS = 200_000, 5


def drn(targets, rates):
    lines = ["@type: CTMC", "@parameters", "", "@reward_models", "r ", "@nr_states", str(STATES), "@model"]
    for state, (ends, values) in enumerate(zip(targets.tolist(), rates.tolist(), strict=True)):
        lines += f"state {state} !{sum(values):.10g} [{state % 50}]{' init' * (not state)}", "\taction 0 [0]"
        lines += (f"\t\t{end} : {value}" for end, value in zip(ends, values, strict=True))
    return "\n".join(lines) + "\n"


def run():
    rng = np.random.default_rng(0)
    sources = np.arange(STATES).repeat(JUMPS)
    targets = (sources + np.tile([1, 2, 3, -1, -2], STATES)) % STATES
    few, many = rng.choice([0.00025, 0.125, 2, 10], len(sources)), rng.random(len(sources))
    actions = {"action": rng.choice(["arrive", "startRepair", "repair"], len(sources))}
    cases = {"short rates": (few, {}), "17-digit rates": (many, {}), "actions": (few, actions)}
    with tempfile.TemporaryDirectory() as folder:
        for name, (rates, more) in cases.items():
            paths = [Path(folder, "model.tra"), *[Path(folder, "model.drn")] * (not more)]
            frame = pd.DataFrame({"source": sources, "target": targets, "rate": rates, **more})
            rows = frame.to_csv(sep=" ", header=False, index=False, lineterminator="\n")
            paths[0].write_text(f"# Transitions (CTMC)\n{STATES} {len(sources)}\n{rows}")
            if not more:
                paths[1].write_text(drn(targets.reshape(-1, JUMPS), rates.reshape(-1, JUMPS)))
            peer, peer_name, error = read_csv_seconds(paths[0], frame, sep=" ", skiprows=2, header=None)
            for path in paths:
                ours, chain = seconds(lambda path=path: ma.read_model(path))
                check_agreement(dynamics_of(chain).events.edges.rates.sum(), rates.sum(), 1e-12)
                work = f"`{path.suffix}`, 10^6 transitions, {name}"
                yield within(work, ours, peer, f"{peer_name} on the `.tra`", 3, error)
        yield first_read(
            "First `read_model`, `.tra`", "read_model", paths[0], sep=" ", skiprows=2, header=None
        )
