"""Vendor data that the repository may not hold. Tests that need it skip where it is absent."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("JAXCREDIT_DATA", Path(__file__).parents[2] / "shared" / "data"))
TIDY = DATA / "tidy"

needs_market_data = pytest.mark.skipif(not DATA.is_dir(), reason="vendor data is not present")
