import json
import shutil
from pathlib import Path

import files
import h5py
import numpy as np
import pytest
from helpers import FS, assert_same_beats, cli, ecg, table, write_database, write_record

import jaxecg
from jaxecg.io.discover import discover
from jaxecg.io.readers import open_source
from jaxecg.io.source import Hints, OpenFiles

FORMAT_1 = Path(__file__).parent / "fixtures" / "format1"


def assert_lossless(folder, shards):
    assert not jaxecg.pack(folder, shards).failed
    sources = zip(discover([folder], Hints()), discover([shards], Hints()), strict=True)
    for before, after in sources:
        assert before.id == after.id
        opened = (open_source(source, Hints(), OpenFiles()).channels for source in (before, after))
        for old, new in zip(*opened, strict=True):
            assert old._replace(read=None) == new._replace(read=None)
            np.testing.assert_array_equal(old.read(0, old.length), new.read(0, new.length))


def test_any_lengths_rates_and_types_share_one_shard(tmp_path):
    gappy = ecg(100).signal.copy()
    gappy[500:900] = np.nan
    write_record(tmp_path / "in" / "long", gappy, fmt="212")
    write_record(tmp_path / "in" / "deep" / "short", np.ones((5, 3)), 513.6, fmt="24")
    files.write_edf(tmp_path / "in" / "rates.edf")
    files.write_csv(tmp_path / "in" / "floats.csv")
    assert_lossless(tmp_path / "in", tmp_path / "shards")
    (shard,) = (tmp_path / "shards").glob("*.h5")
    with h5py.File(shard) as file:
        assert set(file["samples"]) == {"int16", "int32", "float64"}
    assert np.isnan(jaxecg.read(shard, record="long").signal).sum() == 400


@pytest.mark.parametrize("folder", ["wfdb", "wfdb-multisegment", "edf", "ishne"])
def test_real_files_survive_packing(tmp_path, data, folder):
    source = data(f"formats/{folder}")
    if folder == "edf":
        source = shutil.copytree(source, tmp_path / "in", ignore=lambda *_: ["ekg.bdf"])
    assert_lossless(source, tmp_path / "shards")


def flip_a_sample(path):
    with h5py.File(path, "r+") as file:
        file["samples/int16"][100] += 1


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (flip_a_sample, "fail their checksum"),
        (make_newer, "has format 2.*upgrade jaxecg"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "corrupt.*repeat jaxecg pack"),
        (lambda path: path.write_bytes(b""), "corrupt.*repeat jaxecg pack"),
    ],
)
def test_a_damaged_shard_does_not_stop_the_run(tmp_path, damage, message):
    write_database(tmp_path / "in", 2)
    jaxecg.pack(tmp_path / "in" / "r0", tmp_path / "shards" / "bad")
    jaxecg.pack(tmp_path / "in" / "r1", tmp_path / "shards" / "good")
    damage(shard := next((tmp_path / "shards" / "bad").glob("*.h5")))
    cli("run", tmp_path / "shards", "-o", tmp_path / "out", code=1)
    records = table(tmp_path / "out", "records")
    assert records.status.tolist() == ["error", "ok"]
    assert records.message.str.contains(f"{shard.name}: .*{message}")[0]


def test_damage_that_shows_while_reading_leaves_no_trace_in_any_table(tmp_path):
    write_database(tmp_path / "in", 3, seconds=60)
    jaxecg.pack(tmp_path / "in", tmp_path / "shards")
    flip_a_sample(next((tmp_path / "shards").glob("*.h5")))
    everything = {"waves": True, "lead": "all", "denoise": "wavelet_threshold"}
    assert list(jaxecg.run(tmp_path / "shards", tmp_path / "out", **everything).failed) == ["r0"]
    jaxecg.run([tmp_path / "in" / name for name in ("r1", "r2")], tmp_path / "sound", **everything)
    for name in ("beats", "lead_waves"):
        assert table(tmp_path / "out", name).equals(table(tmp_path / "sound", name))
    assert [s.id for s in discover([tmp_path / "out" / "denoised"], Hints())] == ["r1", "r2"]


def test_a_shard_of_format_1_opens(tmp_path):
    shard = next((FORMAT_1 / "shards").glob("*000000000*.h5"))
    record = jaxecg.read(shard, record="a")
    assert (record.fs, record.leads, record.units) == (FS, ["II", "V1"], ["mV", "mV"])
    expected = np.load(FORMAT_1 / "a.npz")
    np.testing.assert_array_equal(record.signal, expected["signal"])
    assert list(jaxecg.run(FORMAT_1 / "shards", tmp_path).failed) == ["broken"]
    assert_same_beats(table(tmp_path, "beats").r, expected["r"])


def test_a_run_does_not_mix_new_columns_into_older_results(tmp_path):
    write_database(tmp_path / "in", 1)
    jaxecg.run(tmp_path / "in", tmp_path / "out", method="morph")
    path = tmp_path / "out" / "jaxecg.json"
    settings = json.loads(path.read_text())
    del settings["tables_revision"]
    path.write_text(json.dumps(settings))
    with pytest.raises(jaxecg.JaxEcgError, match="with other columns"):
        jaxecg.run(tmp_path / "in", tmp_path / "out", method="morph")


def test_results_of_format_1_open(tmp_path):
    results, r = FORMAT_1 / "results", np.load(FORMAT_1 / "a.npz")["r"]
    assert table(results, "records").status.tolist() == ["ok", "error", "no_ecg"]
    assert_same_beats(table(results, "beats").r, r)
    assert len(table(results, "lead_waves")) == 2 * len(r)
    assert jaxecg.read(results / "denoised", record="a").leads == ["II", "V1"]
    assert "no_ecg" in cli("info", results).stdout
    cli("export", results, "-o", tmp_path)
    assert len((tmp_path / "beats.csv").read_text().splitlines()) == 1 + len(r)
    cli("report", results, "-o", tmp_path / "report.html")
    assert "1 of 3 records" in (tmp_path / "report.html").read_text()
