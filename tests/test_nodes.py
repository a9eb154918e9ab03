"""Runs on several nodes, whose file locks are local to each or do not work."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import in_new_process, write_database

import jaxecg
from jaxecg.io.shards.reader import Shard
from jaxecg.runs import presence

DISTURBED = [sys.executable, str(Path(__file__).with_name("disturbed.py"))]
RECORDS = [f"r{k}" for k in range(8)]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.setattr(presence, "_SILENCE_S", 2.0)
    write_database(tmp_path / "in", len(RECORDS))
    return tmp_path / "in"


def packed(folder):
    return sorted(row["id"] for path in folder.glob("*.h5") for row in Shard(str(path)).records)


@contextmanager
def on_another_node(*arguments, locks="local"):
    """It has written its first shard, and has not yet asked for its turn to publish it."""
    env = os.environ | {"DISTURB": "pause", "LOCKS": locks}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*DISTURBED, "pack", *arguments], env=env, text=True, **pipes) as other:
        try:
            assert other.stdout.readline() == "holding\n"
            yield other
        finally:
            other.kill()


@pytest.mark.parametrize("suspended", [False, True])
def test_a_part_leaves_the_work_of_another_alone(tmp_path, files, suspended):
    with on_another_node(files, "-o", tmp_path / "out", "--part", "1/2") as other:
        if suspended:
            other.send_signal(signal.SIGSTOP)
            os.utime(next(tmp_path.glob("out/.jaxecg/part-*/alive")), (0, 0))
        assert 0 < jaxecg.pack(files, tmp_path / "out", part=(2, 2)).done < len(RECORDS)
        other.send_signal(signal.SIGCONT)
        other.communicate("\n")
    assert (other.returncode, packed(tmp_path / "out")) == (0, RECORDS)


def test_a_share_that_is_alive_on_another_node_is_refused(tmp_path, files, monkeypatch):
    monkeypatch.setattr(presence, "_SILENCE_S", 120.0)
    with on_another_node(files, "-o", tmp_path / "out", "--part", "1/2"):
        for part in ((1, 2), None):
            with pytest.raises(jaxecg.JaxEcgError, match="another jaxecg is writing"):
                jaxecg.pack(files, tmp_path / "out", part=part)


@pytest.mark.parametrize("order", [(1, 2), (2, 1)])
def test_a_kill_in_its_turn_blocks_no_other_node(tmp_path, files, order):
    env, out = os.environ | {"DISTURB": "kill:2", "LOCKS": "none"}, tmp_path / "out"
    in_new_process(*DISTURBED, "pack", files, "-o", out, "--part", "1/2", code=-9, env=env)
    assert len(list(out.glob(".jaxecg/turn/*"))) == 1
    summaries = [jaxecg.pack(files, out, part=(index, 2)) for index in order]
    assert (sum(own.skipped for own in summaries), packed(out)) == (1, RECORDS)
    assert not [path for path in (out / ".jaxecg").iterdir() if path.is_dir()]


def test_a_run_that_was_taken_for_dead_adds_nothing(tmp_path, files):
    with on_another_node(files, "-o", tmp_path / "out") as other:
        other.send_signal(signal.SIGSTOP)
        assert jaxecg.pack(files, tmp_path / "out").done == len(RECORDS)
        other.send_signal(signal.SIGCONT)
        assert "another run has taken over" in other.communicate("\n")[1]
    assert (other.returncode, packed(tmp_path / "out")) == (2, RECORDS)


def test_what_an_earlier_release_left_behind_is_no_obstacle(tmp_path, files):
    (left := tmp_path / "out" / ".jaxecg" / f"part-0-of-1.{'a' * 32}").mkdir(parents=True)
    for name in ("folder.lock", "part-0-of-1.lock"):
        left.with_name(name).write_text("4711\nanother-node\n")
    os.utime(left, (0, 0))
    assert jaxecg.pack(files, tmp_path / "out").done == len(RECORDS) and not left.exists()


def test_turns_never_overlap(tmp_path):
    inside = threading.Lock()

    def take_turns(number):
        own = presence.Presence(tmp_path, f"part-{number}-of-6")
        with own.alive():
            for _ in range(20):
                with own.turn():
                    assert inside.acquire(blocking=False)
                    threading.Event().wait(0.001)
                    inside.release()

    with ThreadPoolExecutor(6) as threads:
        list(threads.map(take_turns, range(6)))
    assert not list(tmp_path.iterdir())
