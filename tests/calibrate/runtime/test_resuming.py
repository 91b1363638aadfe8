"""A run that is killed keeps its finished chunks, and uses them only for the same inputs."""

import io
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.runtime import batches
from calibrate.runtime.fingerprints import fingerprint
from calibrate.runtime.kernels import Kernel
from tests.calibrate.samples import curve, stack
from tests.command_line import run

pytestmark = pytest.mark.usefixtures("compiled_alike")

# The command, killed as the system would kill it once three chunks are on disk.
DOOMED = """
import os, signal
from calibrate.cli import main
from calibrate.runtime.checkpoints import Checkpoints

save = Checkpoints._save

def save_and_die(self, path, results):
    save(self, path, results)
    if len(list(path.parent.glob("*.chunk"))) >= 3:
        os.kill(os.getpid(), signal.SIGKILL)

Checkpoints._save = save_and_die
main()
"""


def universe(names=4800):
    spreads = np.tile([60.0, 90.0, 130.0, 170.0], names) * np.linspace(1, 3, names).repeat(4)
    quotes = stack(*[curve()] * names)
    return quotes.assign(name=[f"N{k // 4}" for k in range(4 * names)], spread_bp=spreads)


@pytest.fixture
def computed(monkeypatch):
    blocks, run_block = [], Kernel.run

    def counted(kernel, leaves):
        blocks.append(len(leaves[0]))
        return run_block(kernel, leaves)

    monkeypatch.setattr(Kernel, "run", counted)
    return blocks


def test_a_killed_command_resumes_and_notices_changed_inputs(tmp_path, capsys, computed):
    quotes, out = universe(), tmp_path / "out"
    quotes.to_csv(cds := tmp_path / "cds.csv", index=False)
    command = ["fit", "hazard", "--cds", str(cds), "--out", str(out), "--rate"]
    assert run(*command, 0.03) == 0
    whole, expected = len(computed), {path: path.read_bytes() for path in out.iterdir()}

    killed = subprocess.run([sys.executable, "-c", DOOMED, *command, "0.03"])
    assert killed.returncode == -signal.SIGKILL
    assert all(path.read_bytes() == content for path, content in expected.items())
    saved = {path: path.read_bytes() for path in (out / ".unfinished").glob("*.chunk")}
    next(iter(saved)).write_bytes(b"PK, then a power cut")
    assert run(*command, 0.03, "--fix", "slip=1") == 2  # which must not cost the chunks
    computed.clear()
    assert run(*command, 0.03) == 0
    assert len(computed) == whole - len(saved) + 1
    assert "resumed an interrupted run" in capsys.readouterr().out
    assert {path: path.read_bytes() for path in out.iterdir()} == expected

    (out / ".unfinished").mkdir()
    for path, content in saved.items():
        path.write_bytes(content)
    computed.clear()
    assert run(*command, 0.04) == 0
    assert len(computed) == whole
    assert "the inputs have changed" in capsys.readouterr().out


def test_a_folder_that_cannot_be_written_costs_only_the_checkpoints(tmp_path):
    (tmp_path / "file").touch()
    with calibrate.running(checkpoints=tmp_path / "file" / "below") as notes:
        fit = calibrate.fit("hazard", cds=curve(), rate=0.03)
    assert fit.parameters["status"].tolist() == ["ok"]
    assert "no checkpoints could be kept" in notes[0]


@pytest.mark.parametrize(("names", "is_kept"), [(1, False), (8400, True)])
def test_a_failure_to_write_keeps_the_work_of_a_large_run(tmp_path, computed, names, is_kept):
    quotes, folder = universe(names), tmp_path / "chunks"
    with pytest.raises(calibrate.InputError), calibrate.running(checkpoints=folder):
        calibrate.write_table(calibrate.fit("hazard", cds=quotes, rate=0.03).quotes, "quotes.pdf")
    assert folder.exists() == is_kept
    computed.clear()
    with calibrate.running(checkpoints=folder):
        calibrate.fit("hazard", cds=quotes, rate=0.03)
    assert bool(computed) != is_kept
    assert not folder.exists()


def test_the_users_files_among_the_checkpoints_are_left_alone(tmp_path):
    own = [tmp_path / name for name in ("first.chunk", "quotes.chunked.csv")]
    for path in own:
        path.touch()
    with calibrate.running(checkpoints=tmp_path) as notes:
        calibrate.fit("hazard", cds=curve(), rate=0.03)
    assert (sorted(tmp_path.iterdir()), notes) == (own, [])


def test_nothing_is_kept_under_the_name_of_a_users_function():
    assert fingerprint(batches.take_rows) is not None
    assert fingerprint((batches.take_rows, universe)) is None


def test_slabs_change_nothing_and_a_terminal_shows_progress(monkeypatch):
    quotes = universe(300)
    expected = calibrate.fit("hazard", cds=quotes, rate=0.03).quotes
    monkeypatch.setattr(batches, "_SLAB", 128)
    monkeypatch.setattr(sys, "stderr", terminal := io.StringIO())
    monkeypatch.setattr(terminal, "isatty", lambda: True, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    with calibrate.running(progress=True):
        pd.testing.assert_frame_equal(
            calibrate.fit("hazard", cds=quotes, rate=0.03).quotes, expected
        )
    assert "/300" in terminal.getvalue()
