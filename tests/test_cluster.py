"""A real Dask scheduler and two workers on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from distributed import Client
from helpers import assert_same_results, cli, table, write_database

import jaxecg
from jaxecg.runs import plan, workers

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def client(tmp_path):
    file = tmp_path / "scheduler.json"
    settings = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            process = subprocess.Popen(command, cwd=tmp_path, env=os.environ | settings)
            stack.callback(process.wait)
            stack.callback(process.kill)

        start("scheduler", "--port", "0", "--scheduler-file", file)
        for _ in range(1200):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.add_worker = lambda: start("worker", address, "--nthreads", "1", "--no-nanny")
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


def test_a_shard_that_always_fails_does_not_hold_up_the_rest(tmp_path, client, shards, monkeypatch):
    def do_unit(job, folder, unit):
        if unit.sources[0].id == "r3":
            os.kill(os.getpid(), 9)
        return workers.do_unit(job, folder, unit)

    monkeypatch.setattr(workers, "do_unit", do_unit)
    # It kills two workers among the other shards, and two more alone.
    for _ in range(3):
        client.add_worker()
    summary = jaxecg.run(shards, tmp_path / "out", client=client)
    assert (summary.done, list(summary.failed)) == (7, ["r3"])
    assert len(table(tmp_path / "out", "records")) == 8
