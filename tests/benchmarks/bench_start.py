"""The wait for a first answer in a new interpreter."""

import subprocess
import sys

from harness import seconds, within


def python(*arguments):
    return seconds(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True), 5)[
        0
    ]


def run():
    peer = python("-c", "import numpy")
    yield within(
        "`import markov_asymptotics`", python("-c", "import markov_asymptotics"), peer, "importing NumPy", 2
    )
    plan = python("-m", "markov_asymptotics", "plan", "mm1", "arrival=0.9", "--relative-error", "5%")
    yield within("The README's `plan` command", plan, peer, "importing NumPy", 5)
