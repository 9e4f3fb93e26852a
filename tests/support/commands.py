"""Runs the command line as a user would."""

import json
import shlex

import pytest
from click.testing import CliRunner

from markov_asymptotics.cli import main

Z_95, Z_99 = 1.959963984540054, 2.5758293035489004


def run(line):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def output(line):
    result = run(line)
    assert (result.exit_code, result.stderr) == (0, "")
    return result.stdout


def answer(line):
    return json.loads(output(line + " --json"), parse_constant=pytest.fail)
