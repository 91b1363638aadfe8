"""Moved to `calibrate.checking`."""

from calibrate.checking import TableCheck, check

__all__ = ["TableCheck", "check"]
