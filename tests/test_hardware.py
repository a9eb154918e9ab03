"""The cores and the accelerators of a node: how they are divided, and what if one fails."""

import json
import os
import time

import jax
import pytest
from helpers import COMMAND, ecg, in_new_process, table, write_database, write_record

import jaxecg
from jaxecg.engine import cores, feeder
from jaxecg.runs import coordinator, feeding, hardware, plan, workers


@pytest.fixture
def started(tmp_path, monkeypatch):
    """Installs a plugin that finds no device. Gives the platforms of each JAX that started."""
    (folder := tmp_path / "site" / "jax_plugins").mkdir(parents=True)
    (folder / "no_device.py").write_text(
        "import jax\n"
        "def initialize():\n"
        f"    with open({str(tmp_path / 'started')!r}, 'a') as log:\n"
        "        print(jax.config.jax_platforms, file=log)\n"
    )
    monkeypatch.syspath_prepend(folder.parent)
    monkeypatch.setenv("PYTHONPATH", str(folder.parent), prepend=os.pathsep)
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    write_database(tmp_path / "in")
    return lambda: (tmp_path / "started").read_text().split()


@pytest.fixture
def pools(monkeypatch):
    """Lists how a large job on three cores would be done, and does nothing."""
    chosen = []

    def in_processes(job, folder, units, count=1, found=None):
        chosen.append((count, *hardware.division(found, count)))
        yield from ()

    monkeypatch.setattr(coordinator, "_SMALL_BYTES", 0)
    monkeypatch.setattr(coordinator, "granted_cores", lambda: 3)
    monkeypatch.setattr(plan, "_MOST_RECORDS", 1)
    monkeypatch.setattr(workers, "in_processes", in_processes)
    monkeypatch.setattr(workers, "in_this_process", in_processes)
    return chosen


def test_a_node_without_a_gpu_uses_all_its_cores(tmp_path, started, pools):
    jaxecg.run(tmp_path / "in", tmp_path / "out")
    assert pools == [(3, {"JAX_PLATFORMS": "cpu"}, [])] and started() == ["None"]


@pytest.mark.parametrize(
    ("cards", "gigabytes", "asked", "count", "share", "groups"),
    [
        ((0,), 60, None, 3, "0.2500", ["0"]),
        ((0, 1), 60, None, 3, "0.3750", ["0", "1"]),
        ((0, 1, 2, 3), 60, None, 3, "0.7500", ["0,3", "1", "2"]),
        ((0,), 5, None, 2, "0.3750", ["0"]),
        ((0, 1), 60, 2, 2, "0.7500", ["0", "1"]),
        ((), 60, 3, 3, "0.2500", []),
    ],
)
def test_all_cores_feed_the_cards_as_far_as_their_memory_goes(
    tmp_path, pools, monkeypatch, cards, gigabytes, asked, count, share, groups
):
    write_database(tmp_path / "in")
    found = hardware.Accelerators(cards, gigabytes << 30)
    monkeypatch.setattr(hardware, "find_accelerators", lambda device: found)
    jaxecg.run(tmp_path / "in", tmp_path / "out", workers=asked)
    assert pools == [(count, {"XLA_PYTHON_CLIENT_MEM_FRACTION": share}, groups)]


@pytest.mark.parametrize(
    ("name", "mode", "most"),
    [("cuda:0", "Default", 8), ("cuda:0", "Exclusive_Process", 1), ("TPU_0", "Default", 1)],
)
def test_a_device_that_serves_one_process_gets_one(tmp_path, monkeypatch, name, mode, most):
    (program := tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho {mode}\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    devices = json.dumps([[name, 0, 9 << 30], [name, 1, 60 << 30]])
    monkeypatch.setattr(hardware, "_PROBE", f"print({devices!r})")
    assert hardware.find_accelerators("gpu").most_workers == most


def note_cards(job, folder, unit):
    import jax

    (meeting := folder.parent.parent.parent / "cards").mkdir(exist_ok=True)
    (meeting / jax.config.values["jax_cuda_visible_devices"]).touch()
    for _ in range(1200):
        if len(list(meeting.iterdir())) == 2:
            return []
        time.sleep(0.1)
    raise AssertionError("the other card has no worker")


def die(job, folder, unit):
    os._exit(1)


@pytest.fixture
def two_cards(tmp_path, monkeypatch):
    write_database(tmp_path / "in")
    monkeypatch.setattr(plan, "_MOST_RECORDS", 1)
    monkeypatch.setattr(hardware, "find_accelerators", lambda _: hardware.Accelerators((0, 1), 1))


def test_each_worker_takes_its_own_card(tmp_path, two_cards, monkeypatch):
    monkeypatch.setattr(workers, "do_unit", note_cards)
    jaxecg.run(tmp_path / "in", tmp_path / "out", workers=2)
    assert sorted(own.name for own in (tmp_path / "cards").iterdir()) == ["0", "1"]


def test_a_device_that_kills_workers_is_no_fault_of_a_record(tmp_path, two_cards, monkeypatch):
    monkeypatch.setattr(workers, "do_unit", die)
    monkeypatch.setattr(hardware, "_PROBE", "raise SystemExit('CUDA_ERROR_ECC_UNCORRECTABLE')")
    with pytest.raises(jaxecg.JaxEcgError, match=r"ECC_UNCORRECTABLE.*No record is to blame"):
        jaxecg.run(tmp_path / "in", tmp_path / "out", workers=2)
    assert not list((tmp_path / "out").glob("records/*"))


@pytest.mark.parametrize("kind", [jax.errors.JaxRuntimeError, ValueError])
@pytest.mark.parametrize("program", ["detect_fusion", "label"])
def test_a_device_error_stops_the_run_and_the_rest_is_resumed(tmp_path, monkeypatch, kind, program):
    for number in range(8):
        write_record(tmp_path / "in" / f"r{number}", ecg(20).signal)
    monkeypatch.setattr(plan, "_MOST_RECORDS", 2)
    failures, real = [], feeder.compiled

    def compiled(name, *rest):
        if name.startswith(program) and list((tmp_path / "out").glob("records/*")):
            failures.append(name)
            raise kind("INTERNAL: CUDA_ERROR_LAUNCH_FAILED")
        return real(name, *rest)

    with monkeypatch.context() as failing:
        failing.setattr(feeder, "compiled", compiled)
        failing.setattr(feeding, "_AT_ONCE_ON_A_CPU", 1)
        with pytest.raises(jaxecg.JaxEcgError, match=r"cpu:0 failed \(INTERNAL: CUDA_ERROR_LAUNCH"):
            jaxecg.run(tmp_path / "in", tmp_path / "out", rhythm=True)
    kept = table(tmp_path / "out", "records")
    assert 1 <= len(failures) <= 2 and 0 < len(kept) < 8 and set(kept.status) == {"ok"}
    summary = jaxecg.run(tmp_path / "in", tmp_path / "out", rhythm=True)
    assert (summary.skipped, summary.done, summary.failed) == (len(kept), 8 - len(kept), {})


@pytest.mark.parametrize(
    ("given", "groups", "files", "expected"),
    [
        ("", "0::/job/step", {}, 64),
        ("6", "0::/job/step", {"job/cpu.max": "max 100000"}, 6),
        ("0", "", {}, 64),
        ("6(x2)", "0::/job/step", {"job/cpu.max": "250000 100000"}, 3),
        (
            "",
            "3:cpu,cpuacct:/a\n2:memory:/b",
            {"cpu/a/cpu.cfs_quota_us": "200", "cpu/a/cpu.cfs_period_us": "100"},
            2,
        ),
        ("", "3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 64),
    ],
)
def test_cores_respect_slurm_and_cgroups(tmp_path, monkeypatch, given, groups, files, expected):
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", given)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    monkeypatch.setattr(cores, "_OWN_GROUPS", tmp_path / "own")
    assert cores.granted_cores() == expected


def test_device_cpu_starts_nothing_else(tmp_path, started):
    in_new_process(*COMMAND, "run", tmp_path / "in", "-o", tmp_path / "out", "--device", "cpu")
    assert started() == ["cpu"] and set(table(tmp_path / "out", "records").status) == {"ok"}
