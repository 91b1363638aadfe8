"""Both packages install from a wheel and from a git URL, and run outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PROGRAM = """
import calibrate, jaxcredit
print(calibrate.__file__, jaxcredit.__file__, sep="\\n")
print(jaxcredit.cds_maturity("2026-06-15", "5Y"))
"""


def run(*line, **options):
    return subprocess.run(line, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs(tmp_path, source):
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    site = tmp_path / "site"
    alone = ["--no-deps", "--no-index", "--no-build-isolation", "--target", site]
    run(sys.executable, "-m", "pip", "install", "--quiet", *alone, requirement)

    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    *modules, maturity = run(sys.executable, "-c", PROGRAM, **elsewhere).splitlines()
    assert [Path(module).parents[1] for module in modules] == [site, site]
    assert maturity == "2031-06-20"
    assert run(site / "bin" / "jaxcredit", "--version", **elsewhere).startswith("jaxcredit ")
