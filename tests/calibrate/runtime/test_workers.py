"""Real Dask workers and several devices give the results of one process, to the last digit."""

import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from itertools import count

import dask
import jax
import jax.numpy as jnp
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import calibrate
import jaxcredit
from calibrate.recipes import BY_NAME
from calibrate.runtime import cluster as clusters
from calibrate.runtime.cluster import Cluster
from calibrate.runtime.pickling import pack
from tests.calibrate.runtime.test_resuming import universe
from tests.calibrate.samples import book
from tests.command_line import run

pytestmark = pytest.mark.usefixtures("compiled_alike")

HERE = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def test_the_users_cluster_gives_the_same_digits_though_a_worker_is_killed(monkeypatch):
    quotes, trades = universe(8000), book(*({"name": f"N{k}"} for k in range(200)))
    alone = calibrate.fit("hazard", cds=quotes, rate=0.03)
    with LocalCluster(2, threads_per_worker=1, **HERE) as cluster, Client(cluster) as client:
        victim, blocks, send = min(client.run(os.getpid).values()), count(1), Cluster.run

        def send_and_kill(*arguments):
            if next(blocks) == 8:
                os.kill(victim, signal.SIGKILL)
            return send(*arguments)

        monkeypatch.setattr(Cluster, "run", send_and_kill)
        with calibrate.running(scheduler=cluster.scheduler_address):
            fit = calibrate.fit("hazard", cds=quotes, rate=0.03)
            values = fit.price(trades)
        assert next(blocks) > 16
        assert victim not in client.run(os.getpid).values()

        with calibrate.running(scheduler=cluster.scheduler_address):
            client.run(lambda: jax.config.update("jax_enable_x64", False))
            with pytest.raises(calibrate.InputError, match="joined later has another precision"):
                calibrate.fit("hazard", cds=quotes, rate=0.03)
        with pytest.raises(calibrate.InputError, match="another precision"):
            calibrate.fit("hazard", cds=quotes, rate=0.03, scheduler=cluster.scheduler_address)
        client.run(lambda: setattr(jax, "__version__", "0.9.2"))
        with pytest.raises(calibrate.InputError, match=r"another version of jax: 0\.9\.2, where"):
            calibrate.fit("hazard", cds=quotes, rate=0.03, scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(fit.quotes, alone.quotes, check_exact=True)
    pd.testing.assert_frame_equal(values, alone.price(trades), check_exact=True)


def test_local_workers_listen_only_on_loopback_and_write_the_same_files(tmp_path, monkeypatch):
    universe(300).to_csv(cds := tmp_path / "cds.csv", index=False)
    addresses, handlers, send = set(), [], Cluster.run

    def look_and_send(*arguments):
        for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
            addresses.update(c.laddr.ip for c in process.net_connections() if c.status == "LISTEN")
        handlers.extend(arguments[0]._client.run(signal.getsignal, signal.SIGINT).values())
        return send(*arguments)

    monkeypatch.setattr(Cluster, "run", look_and_send)
    command = ["fit", "hazard", "--cds", cds, "--rate", 0.03, "--out"]
    assert (
        run(*command, tmp_path / "alone") == run(*command, tmp_path / "dask", "--workers", 1) == 0
    )
    assert addresses == {"127.0.0.1"}
    assert set(handlers) == {signal.SIG_IGN}  # or Ctrl-C leaves the command waiting for them
    for path in (tmp_path / "alone").iterdir():
        assert path.read_bytes() == (tmp_path / "dask" / path.name).read_bytes()


def test_a_chunk_that_ends_its_workers_ends_the_command_with_a_message(
    tmp_path, monkeypatch, capsys
):
    class Fatal:
        def run(self, leaves):
            os._exit(1)

    universe(1).to_csv(cds := tmp_path / "cds.csv", index=False)
    monkeypatch.setattr(clusters, "pack", lambda _: pack(Fatal()))
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        assert run("fit", "hazard", "--cds", cds, "--rate", 0.03, "--workers", 1) == 2
    assert "error: a chunk ended every worker that took it" in capsys.readouterr().err


def test_a_cluster_that_has_lost_its_workers_is_not_waited_for(monkeypatch):
    with (
        LocalCluster(n_workers=0, processes=False, protocol="tcp", **HERE) as cluster,
        Client(cluster) as client,
    ):
        monkeypatch.setattr(clusters, "_PATIENCE", 0.1)
        with pytest.raises(RuntimeError, match="no worker left"):
            Cluster(client).run("any kernel", [])


def test_a_model_that_a_worker_cannot_import_is_fitted_there():
    @jax.tree_util.register_dataclass
    @dataclass(frozen=True, kw_only=True)
    class Flat(jaxcredit.CreditModel):
        hazard: float

        def default_probability(self, t, discount):
            return -jnp.expm1(-self.hazard * t)

    quotes = universe(2).query("tenor == '5Y'")
    calibrate.register(
        "mine", Flat, {"hazard": calibrate.Parameter(start=0.1, lower=1e-6, upper=3)}
    )
    try:
        fit = calibrate.fit("mine", cds=quotes, rate=0.03, workers=1)
    finally:
        del BY_NAME["mine"]
    hazards = calibrate.fit("hazard", cds=quotes, rate=0.03).quotes["hazard"]
    assert len(hazards) == 2
    assert fit.parameters["hazard"].tolist() == pytest.approx(hazards.tolist(), rel=1e-6)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"workers": 0}, "from 1 to 256"),
        ({"workers": 2.0}, "whole number"),
        ({"workers": 2, "scheduler": "any"}, "not both"),
    ],
)
def test_a_senseless_cluster_is_refused(keywords, cause):
    with pytest.raises(calibrate.InputError, match=cause):
        calibrate.fit("hazard", cds=universe(1), rate=0.03, **keywords)


SHARDED = """
import sys
import calibrate
from calibrate.cli import main
from calibrate.runtime.kernels import Kernel, compiled

run = Kernel.run

def checked(kernel, leaves):
    assert len(compiled(kernel).input_shardings[0][0].device_set) == 3
    return run(kernel, leaves)

Kernel.run = checked
main()
"""


def test_a_batch_is_sharded_over_all_devices(tmp_path):
    universe(2000).to_csv(cds := tmp_path / "cds.csv", index=False)
    command = ["fit", "hazard", "--cds", str(cds), "--rate", "0.03", "--out"]
    assert run(*command, tmp_path / "one") == 0
    three = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run(
        [sys.executable, "-c", SHARDED, *command, tmp_path / "three"], env=three, check=True
    )
    one, sharded = (pd.read_csv(tmp_path / name / "quotes.csv") for name in ("one", "three"))
    pd.testing.assert_frame_equal(sharded, one, rtol=1e-12)


def test_info_names_the_devices_precision_and_cache(capsys):
    assert run("info") == 0
    shown = capsys.readouterr().out
    assert all(
        fact in shown for fact in ("cpu", "float64", os.environ["JAX_COMPILATION_CACHE_DIR"])
    )
