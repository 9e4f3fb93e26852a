"""Names that load on first use behave like the others."""

import subprocess
import sys

import pytest

import markov_asymptotics as ma


def test_every_public_name_is_listed_before_it_loads():
    program = """
import sys, markov_asymptotics as ma
assert "markov_asymptotics.experiments" not in sys.modules
assert "markov_asymptotics.estimation" not in sys.modules
assert set(ma.__all__) <= set(dir(ma))
from markov_asymptotics import *
assert all(globals()[name].__name__.endswith(name) for name in ma.__all__)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_an_unknown_name_is_refused():
    with pytest.raises(AttributeError, match="no attribute 'Pth'"):
        _ = ma.Pth
