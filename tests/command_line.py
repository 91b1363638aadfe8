"""The command, run in this process so that it shares what is compiled."""

import sys
from unittest import mock

import pytest

from calibrate.cli import main


def run(*arguments):
    """The exit status."""
    argv = ["jaxcredit", *map(str, arguments)]
    with mock.patch.object(sys, "argv", argv), pytest.raises(SystemExit) as stop:
        main()
    return stop.value.code
