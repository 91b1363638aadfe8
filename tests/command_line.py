"""The command, run in this process so that it shares what is compiled."""

import sys
from unittest import mock

import pytest

from calibrate.cli import main
from calibrate.runtime import traces


def run(*arguments):
    """The exit status."""
    argv = ["jaxcredit", *map(str, arguments)]
    # The command starts keeping traces on disk, which the other tests should not.
    with (
        mock.patch.object(sys, "argv", argv),
        mock.patch.object(traces, "_folder", None),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    return stop.value.code
