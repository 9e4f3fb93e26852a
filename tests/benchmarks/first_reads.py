"""The first read of a file in a new process, with its imports and with nothing in Numba's cache."""

import os
import subprocess
import sys
import tempfile

from harness import seconds, within


def in_a_new_process(code):
    with tempfile.TemporaryDirectory() as cache:
        subprocess.run([sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)


def first_read(work, reader, path, **options):
    """`options` are those that pandas needs to do the same reading."""
    our_code = f"import markov_asymptotics as ma; ma.{reader}({str(path)!r})"
    peer_code = f"import pandas; pandas.read_csv({str(path)!r}, na_filter=False, **{options!r})"
    ours, _ = seconds(lambda: in_a_new_process(our_code))
    peer, _ = seconds(lambda: in_a_new_process(peer_code))
    return within(work, ours, peer, "`read_csv` in a new process", 3)
