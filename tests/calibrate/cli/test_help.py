"""The list of commands is whole, and costs no import of the library."""

import subprocess
import sys

import pytest

import jaxcredit
from calibrate.cli.commands import BY_NAME
from jaxcredit_command import SUMMARIES

PROGRAM = """
import sys
sys.modules.update(jax=None, pandas=None)  # so that importing either fails
from jaxcredit_command import main
main()
"""


def test_every_command_is_listed():
    assert sorted(name for summaries in SUMMARIES.values() for name in summaries) == sorted(BY_NAME)


@pytest.mark.parametrize(
    ("flag", "expected"), [("--help", BY_NAME), ("--version", [jaxcredit.__version__])]
)
def test_it_answers_without_jax_or_pandas(flag, expected):
    shown = subprocess.check_output([sys.executable, "-c", PROGRAM, flag], text=True)
    assert [word for word in expected if word not in shown] == []
