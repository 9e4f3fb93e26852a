"""The wait for a first answer in a new interpreter."""

import os
import subprocess
import sys
import tempfile

from harness import seconds, within


def run():
    with tempfile.TemporaryDirectory() as cache:
        # An installed package has its bytecode, which a source tree may lack. The first run writes it.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}

        def python(*arguments):
            command = [sys.executable, *arguments]
            return seconds(
                lambda: subprocess.run(command, check=True, capture_output=True, env=environment), 6
            )[0]

        peer = python("-c", "import numpy")
        imported = python("-c", "import markov_asymptotics")
        plan = python("-m", "markov_asymptotics", "plan", "mm1", "arrival=0.9", "--relative-error", "5%")
    yield within("`import markov_asymptotics`", imported, peer, "importing NumPy", 2)
    yield within("The README's `plan` command", plan, peer, "importing NumPy", 5)
