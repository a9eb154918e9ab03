"""Nodes with a plugin for accelerators, of which they have none or are to use none."""

import os

import pytest
from helpers import COMMAND, in_new_process, table, write_database

import jaxecg
from jaxecg.runs import coordinator, hardware, plan, workers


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

    def in_processes(job, folder, units, count=1, environment=None):
        chosen.append((count, environment))
        yield from ()

    monkeypatch.setattr(coordinator, "_SMALL_BYTES", 0)
    monkeypatch.setattr(coordinator, "granted_cores", lambda: 3)
    monkeypatch.setattr(plan, "_MOST_RECORDS", 1)
    monkeypatch.setattr(workers, "in_processes", in_processes)
    monkeypatch.setattr(workers, "in_this_process", in_processes)
    return chosen


def test_a_node_without_a_gpu_uses_all_its_cores(tmp_path, started, pools):
    jaxecg.run(tmp_path / "in", tmp_path / "out")
    assert pools == [(3, {"JAX_PLATFORMS": "cpu"})] and started() == ["None"]


def test_one_process_drives_the_accelerators_or_several_share_them(tmp_path, pools, monkeypatch):
    write_database(tmp_path / "in")
    monkeypatch.setattr(hardware, "uses_accelerator", lambda device: True)
    for count in (None, 3):
        jaxecg.run(tmp_path / "in", tmp_path / "out", workers=count)
    assert pools == [(1, None), (3, {"XLA_PYTHON_CLIENT_MEM_FRACTION": "0.2500"})]


def test_device_cpu_starts_nothing_else(tmp_path, started):
    in_new_process(*COMMAND, "run", tmp_path / "in", "-o", tmp_path / "out", "--device", "cpu")
    assert started() == ["cpu"] and set(table(tmp_path / "out", "records").status) == {"ok"}
