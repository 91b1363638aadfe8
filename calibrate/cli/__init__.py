"""The `jaxcredit` command, a thin layer over the Python calls."""

from calibrate.cli.app import main

__all__ = ["main"]
