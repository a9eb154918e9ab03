import json
import shlex
import shutil
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from helpers import FS, assert_same_beats, cli, ecg, in_new_process, write_record

import jaxecg


def test_help_imports_nothing_heavy():
    done = in_new_process(sys.executable, "-X", "importtime", "-m", "jaxecg", "--help")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported and not imported & {"jax", "numpy", "pyarrow", "wfdb", "h5py"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((2, 5000)), FS), "transpose"),
        ((np.zeros((9, 9, 9)), FS), "batch function"),
        ((["a", "b"], FS), "real numbers"),
        ((np.zeros(99, complex), FS), "real numbers"),
        ((np.zeros(99), 0.36), "outside 50 to"),
        ((np.zeros(99), np.nan), "positive number"),
        ((np.zeros(99), "360"), "positive number"),
        ((np.zeros(99), FS, "pantompkins"), "choose from fusion, dwt"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(jaxecg.JaxEcgError, match=message):
        jaxecg.detect(*arguments)


def test_batches_come_as_lists_or_arrays():
    made = [ecg(10), ecg(10, rate_bpm=100)]
    block = np.stack([one.signal for one in made])
    for signals in (block, list(block), iter(block), block[:, :, None]):
        for r, one in zip(jaxecg.detect_batch(signals, np.int64(FS)), made, strict=True):
            assert_same_beats(r, one.r)
    assert_same_beats(jaxecg.detect_batch(block, [FS, FS + 0.5])[1], made[1].r)
    assert jaxecg.detect_batch([], FS) == []
    with pytest.raises(jaxecg.JaxEcgError, match=r"record 0: .*\[signal\]"):
        jaxecg.detect_batch(block[0], FS)


def test_detect_and_info_take_the_first_ecg_lead(tmp_path):
    x = np.stack([ecg(20, rate_bpm=50).signal, ecg(20).signal], axis=1)
    path = write_record(tmp_path / "r", x, names=["RESP", "ii"])
    found = cli("detect", path)
    assert "lead ii at 360 Hz" in found.stderr
    assert_same_beats([int(row.split(",")[0]) for row in found.stdout.split()[1:]], ecg(20).r)
    (record,) = json.loads(cli("info", path, "--json").stdout)["records"]
    assert [(c["ecg"], c["duration_s"]) for c in record["channels"]] == [(False, 20), (True, 20)]


def test_bench_reports_its_measures():
    found = json.loads(cli("bench", "--hours", 0.1, "--record-seconds", 60, "--json").stdout)
    (row,) = found["results"]
    assert found["jax"] and found["cpu"] and 6 * 45 < row["beats"] < 6 * 130
    assert min(row[key] for key in ("hours_per_second", "compile_s", "peak_memory_mb")) > 0
    assert row["timings"]["limit"] in ("reading", "device", "writing")
    assert 0 < row["timings"]["devices"]["cpu:0"]["busy"] <= 1


def test_the_demo_finds_its_own_beats(tmp_path, monkeypatch, capsys):
    lines = cli("demo", "-o", tmp_path).stdout.splitlines()
    f1 = {line.split()[0]: float(line.split()[6]) for line in lines if line[:4] in ("pool", "t_of")}
    assert f1["pooled"] > 99.9 and f1["t_off"] > 99
    scored = ("S ", "V ", "atrial fibrillation")
    labels = {line.split()[0]: line.split()[-2] for line in lines if line.startswith(scored)}
    assert len(labels) == 3 and min(map(float, labels.values())) > 90
    rows = {line.split()[0]: line for line in lines if line.startswith(("synthetic0", "ecg0"))}
    assert len(rows) == 12 and rows["ecg03"].endswith("no P wave repeats before the QRS")

    to_open, to_try = lines.index("Open these:"), lines.index("Then try:")
    made = [Path(line.split()[0]) for line in lines[to_open + 1 : to_try - 1]]
    assert len(made) == 3 and all(path.stat().st_size > 10_000 for path in made)
    for line in lines[to_try + 1 : to_try + 3]:
        words = shlex.split(line)
        assert Path(words[0]).exists() or shutil.which(words[0])
        cli(*words[max(k for k, word in enumerate(words) if Path(word).name == "jaxecg") + 1 :])
    assert len((tmp_path / "holter-csv" / "hrv.csv").read_text().splitlines()) == 1 + 4 * 12

    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    import_module("jaxecg.cli.demo")._say_what_to_open(tmp_path)
    without_pictures = capsys.readouterr().out
    assert 'pip install "jaxecg[plot]"' in without_pictures and "sheet.png" not in without_pictures
