"""A real Dask scheduler and two workers on loopback."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import dask
import numpy as np
import pytest
from distributed import Client
from helpers import assert_same_results, cli, table, write_database

import jaxecg
from jaxecg.runs import plan, workers
from jaxecg.runs.folder import OutputFolder

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def client(tmp_path):
    file = tmp_path / "scheduler.json"
    settings = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}
    with ExitStack() as stack:

        def start(*arguments, **env):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            process = subprocess.Popen(command, cwd=tmp_path, env=os.environ | settings | env)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", "0", "--scheduler-file", file)
        for _ in range(1200):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.scheduler_process = scheduler
        client.add_worker = partial(start, "worker", address, "--nthreads", "1", "--no-nanny")
        client.add_worker(), client.add_worker()
        client.wait_for_workers(2, timeout=120)
        yield client


@pytest.fixture
def shards(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "_MOST_RECORDS", 1)
    write_database(tmp_path / "in", 8)
    jaxecg.pack(tmp_path / "in", tmp_path / "shards")
    return tmp_path / "shards"


def test_a_worker_killed_in_mid_run_loses_nothing(tmp_path, client, shards, monkeypatch):
    def do_unit(job, folder, unit):
        staged = workers.do_unit(job, folder, unit)
        if unit.sources[0].id == "r3" and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), 9)
        return staged

    jaxecg.run(shards, tmp_path / "local")
    monkeypatch.setattr(workers, "do_unit", do_unit)
    cli("run", shards, "-o", tmp_path / "out", "--scheduler", client.scheduler.address)
    assert len(client.nthreads()) == 1
    assert_same_results(tmp_path / "out", tmp_path / "local")


def test_only_the_record_that_kills_its_worker_fails(tmp_path, client, monkeypatch):
    def do_unit(job, folder, unit):
        if "r13" in [source.id for source in unit.sources]:
            os.kill(os.getpid(), 9)
        return workers.do_unit(job, folder, unit)

    write_database(tmp_path / "in", 20)
    jaxecg.pack(tmp_path / "in", tmp_path / "shards")
    monkeypatch.setattr(workers, "do_unit", do_unit)
    # It kills a worker in its unit, one when that is cut up, and one alone.
    client.add_worker(), client.add_worker()
    summary = jaxecg.run(tmp_path / "shards", tmp_path / "out", client=client)
    assert (summary.done, list(summary.failed)) == (19, ["r13"])
    assert "worker process died" in summary.failed["r13"]
    assert len(table(tmp_path / "out", "records")) == 20


def test_a_worker_with_another_jaxecg_is_refused(tmp_path, client, shards):
    changes = {
        "version.py": (b'__version__ = "9.9"', "version 9.9 there"),
        "methods/weights/beats.npz": (b"other", "weights [0-9a-f]+ there"),
        "slots.py": (b"# other", "code [0-9a-f]+ there"),
        "runs/release.py": (b"raise ImportError", "an older one"),
    }
    for number, (file, (more, message)) in enumerate(changes.items()):
        other = shutil.copytree(Path(jaxecg.__file__).parent, tmp_path / str(number) / "jaxecg")
        (other / file).write_bytes((other / file).read_bytes() + more)
        worker = client.add_worker(PYTHONPATH=str(other.parent))
        client.wait_for_workers(3, timeout=120)
        with pytest.raises(jaxecg.JaxEcgError, match=f"worker tcp.* has another .*{message}"):
            jaxecg.run(shards, tmp_path / "out", client=client)
        assert not list((tmp_path / "out").rglob("*.parquet"))
        worker.kill()
        while len(client.nthreads()) > 2:
            time.sleep(0.05)


def test_a_worker_that_differs_only_later_is_refused(tmp_path, client, shards, monkeypatch):
    def do_unit(job, folder, unit):
        staged = workers.do_unit(job, folder, unit)
        jaxecg.version.__version__ = "9.9"
        return staged

    monkeypatch.setattr(workers, "do_unit", do_unit)
    with pytest.raises(jaxecg.JaxEcgError, match=r"version 9\.9 there"):
        jaxecg.pack(shards, tmp_path / "out", client=client)


def test_a_lost_scheduler_is_a_message_and_the_run_resumes(tmp_path, client, shards, monkeypatch):
    def publish(self, *arguments, real=OutputFolder.publish):
        client.scheduler_process.kill()
        real(self, *arguments)

    def do_unit(job, folder, unit):
        time.sleep(120 * (unit.sources[0].id not in ("r0", "r1")))
        return workers.do_unit(job, folder, unit)

    address, out = client.scheduler.address, tmp_path / "out"
    client.close()
    with monkeypatch.context() as patch, dask.config.set({"distributed.comm.timeouts.connect": 3}):
        patch.setattr(OutputFolder, "publish", publish)
        patch.setattr(workers, "do_unit", do_unit)
        said = cli("pack", shards, "-o", out, "--scheduler", address, code=2).stderr
    assert "connection to the Dask scheduler was lost" in said and "Traceback" not in said
    summary = jaxecg.pack(shards, out)
    assert summary.skipped >= 1 and summary.done + summary.skipped == 8


def test_a_cluster_reads_files_and_shards_from_a_store_and_resumes(store, client, tmp_path):
    write_database(tmp_path / "in", 3)
    assert (
        jaxecg.pack(store.upload(tmp_path / "in", "db"), tmp_path / "shards", client=client).done
        == 3
    )
    shards = store.upload(tmp_path / "shards", "shards")
    assert jaxecg.run(shards, tmp_path / "out", client=client).done == 3
    assert jaxecg.run(shards, tmp_path / "out", client=client).skipped == 3
    jaxecg.run(tmp_path / "in", tmp_path / "here")
    assert table(tmp_path / "out", "beats").r.equals(table(tmp_path / "here", "beats").r)


def test_a_stage_of_the_user_s_travels_with_its_weights(tmp_path, client, shards):
    def stage(function):
        around = {"before_s": 0.1, "after_s": 0.1, "weights": np.eye(72, 4, -34)}
        return jaxecg.per_beat(function, name="code", columns={"code": "mV"}, **around)

    # The workers cannot import this module.
    with pytest.raises(jaxecg.JaxEcgError, match="a worker cannot load the stage code"):
        jaxecg.run(shards, tmp_path / "none", client=client, stages=[stage(only_here)])
    travelling = stage(lambda x, weights: {"code": x[:, 0] @ weights})
    assert jaxecg.run(shards, tmp_path / "out", client=client, stages=[travelling]).done == 8
    jaxecg.run(shards, tmp_path / "here", stages=[stage(only_here)])
    assert_same_results(tmp_path / "out", tmp_path / "here")
    assert np.stack(table(tmp_path / "out", "beats").code)[:, 2].min() > 0.5


def only_here(x, weights):
    return {"code": x[:, 0] @ weights}
