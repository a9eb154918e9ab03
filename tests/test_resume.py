"""Real processes that are killed, interrupted or out of disk."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_same_results,
    ecg,
    in_new_process,
    table,
    visible_files,
    write_database,
    write_record,
)

import jaxecg
from jaxecg.io.shards.reader import Shard
from jaxecg.runs import plan, workers

DISTURBED = [sys.executable, str(Path(__file__).with_name("disturbed.py"))]
CODES = {"kill": -signal.SIGKILL, "interrupt": 130, "limit": 2}


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    folder = tmp_path_factory.mktemp("resume")
    write_database(folder / "in")
    write_record(folder / "in" / "z", np.tile(ecg(20).signal, 30))
    jaxecg.run(folder / "in", folder / "undisturbed")
    return folder


def disturb(how, *arguments):
    code = CODES[how.partition(":")[0]]
    return in_new_process(*DISTURBED, *arguments, code=code, env=os.environ | {"DISTURB": how})


@pytest.mark.parametrize(
    ("how", "processes", "finished"),
    [
        ("kill:0", 1, 0),
        ("kill:5", 1, 1),
        ("kill:9", 2, 2),
        ("interrupt:7", 2, 2),
        ("limit:9000", 1, 4),
    ],
)
def test_a_repeated_run_equals_an_undisturbed_one(base, tmp_path, how, processes, finished):
    stopped = disturb(how, "run", base / "in", "-o", tmp_path, "--workers", processes)
    assert "Traceback" not in stopped.stderr
    for path in tmp_path.glob("*/*.parquet"):
        assert "record" in pd.read_parquet(path)
    kept = {name: time for name, time in visible_files(tmp_path).items() if "records/" in name}
    assert jaxecg.run(base / "in", tmp_path).skipped == finished
    assert kept.items() <= visible_files(tmp_path).items()
    assert_same_results(tmp_path, base / "undisturbed")
    assert not [path for path in (tmp_path / ".jaxecg").iterdir() if path.is_dir()]


@pytest.mark.parametrize(
    ("how", "finished"), [("kill:3", 2), ("interrupt:2", 1), ("limit:99000", 4)]
)
def test_a_repeated_pack_equals_an_undisturbed_one(base, tmp_path, how, finished):
    stopped = disturb(how, "pack", base / "in", "-o", tmp_path / "shards")
    assert how[0] == "k" or "repeat the command" in stopped.stderr
    assert jaxecg.pack(base / "in", tmp_path / "shards").skipped == finished
    jaxecg.run(tmp_path / "shards", tmp_path / "out")
    pd.testing.assert_frame_equal(
        *(table(x, "beats") for x in (tmp_path / "out", base / "undisturbed"))
    )


@pytest.mark.parametrize("move", range(7))
def test_a_kill_while_a_changed_record_is_taken_out(tmp_path, move):
    write_database(folder := tmp_path / "in")
    jaxecg.run(folder, tmp_path / "out")
    write_record(folder / "r1", ecg(30, rate_bpm=99).signal)
    disturb(f"kill:{move}", "run", folder, "-o", tmp_path / "out")
    assert jaxecg.run(folder, tmp_path / "out").done == 1
    jaxecg.run(folder, tmp_path / "fresh")
    assert_same_results(tmp_path / "out", tmp_path / "fresh")


def test_two_runs_at_once_write_each_record_once(base, tmp_path):
    command = [*DISTURBED, "pack", base / "in", "-o", tmp_path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"DISTURB": "hold"}, **pipes) as first:
        assert first.stdout.readline() == "holding\n"
        second = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        first.communicate("\n")
    refused = "another jaxecg is writing" in second.communicate()[1]
    assert (first.returncode, second.returncode) == (0, 2 if refused else 0)
    ids = [row["id"] for path in tmp_path.glob("*.h5") for row in Shard(str(path)).records]
    assert sorted(ids) == ["r0", "r1", "r2", "r3", "z"]


def test_a_folder_in_use_is_refused(base, tmp_path, monkeypatch):
    def do_unit(*arguments, real=workers.do_unit):
        for part in (None, (1, 2)):
            with pytest.raises(jaxecg.JaxEcgError, match="another jaxecg is writing"):
                jaxecg.pack(base / "in", tmp_path, part=part)
        return real(*arguments)

    monkeypatch.setattr(workers, "do_unit", do_unit)
    assert jaxecg.pack(base / "in", tmp_path).done == 5


def test_a_record_that_kills_its_worker_is_reported(base, tmp_path, monkeypatch):
    def do_unit(job, folder, unit):
        if "r2" in [source.id for source in unit.sources]:
            os._exit(9)
        return workers.do_unit(job, folder, unit)

    monkeypatch.setattr(plan, "_MOST_RECORDS", 2)
    monkeypatch.setattr(workers, "do_unit", do_unit)
    summary = jaxecg.pack(base / "in", tmp_path, workers=2)
    assert (summary.done, list(summary.failed)) == (4, ["r2"])
    assert "worker process died" in summary.failed["r2"]
