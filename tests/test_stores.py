"""Inputs in an object store. The server is moto, on loopback."""

import json
import shutil
import sys

import files
import fsspec
import h5py
import numpy as np
import pytest
from helpers import FS, cli, ecg, table, visible_files, write_database, write_record

import jaxecg
from jaxecg.io.discover import discover
from jaxecg.io.source import Hints
from jaxecg.io.storage import remote

WRITERS = {"a.edf": files.write_edf, "b.csv": files.write_csv}


@pytest.fixture
def database(tmp_path):
    write_database(folder := tmp_path / "in", 3)
    write_record(folder / "deep" / "flac", ecg(20).signal, fmt="516")
    files.write_edf(folder / "a b+ü.edf")
    files.write_csv(folder / "deep" / "text.csv")
    with h5py.File(folder / "set.h5", "w") as file:
        file["ecg"], file["fs"], file["unit"] = [files.SIGNAL, -files.SIGNAL], FS, "mV"
    (folder / "r0.atr").write_bytes(b"")
    (folder / "empty").write_bytes(b"")
    return folder


def assert_same_beats_as(out, expected):
    assert table(out, "beats")[["record", "r"]].equals(table(expected, "beats")[["record", "r"]])


def test_files_shards_and_a_zip_in_a_store_give_the_results_of_the_disk(store, database, tmp_path):
    here = jaxecg.run(database, tmp_path / "here")
    cli("pack", address := store.upload(database, "db"), "-o", tmp_path / "shards")
    zipped = shutil.make_archive(tmp_path / "db", "zip", database)
    inputs = [f"{address}/", store.upload(tmp_path / "shards", "shards")]
    inputs.append(store.put("db.zip", (tmp_path / zipped).read_bytes()))
    for number, given in enumerate(inputs):
        summary = jaxecg.run(given, out := tmp_path / f"out{number}")
        assert (summary.done, summary.failed) == (8, {})
        assert summary.passed_over == ({} if "shards" in given else here.passed_over)
        assert_same_beats_as(out, tmp_path / "here")
        assert table(out, "records").source.str.startswith("s3://").all()
        assert jaxecg.run(given, out).skipped == 8
        settings = {"fs": FS, "seconds": 20, "size": 8}
        (theirs,), (ours,) = (jaxecg.batches(x, **settings) for x in (given, database))
        assert theirs.ids == ours.ids
        np.testing.assert_array_equal(theirs.signals, ours.signals)
        cli("report", out, "-o", tmp_path / "report.html")
        assert "No strip" not in (tmp_path / "report.html").read_text()


def test_a_changed_object_is_done_again_and_a_record_may_be_named(store, tmp_path):
    write_database(tmp_path / "in", 3)
    jaxecg.pack(address := store.upload(tmp_path / "in", "db"), tmp_path / "shards")
    write_record(tmp_path / "in" / "r1", -ecg(20).signal)
    summary = jaxecg.pack(store.upload(tmp_path / "in", "db"), tmp_path / "shards")
    assert (summary.done, summary.skipped) == (1, 2)
    expected = jaxecg.read(tmp_path / "in" / "r1").signal
    np.testing.assert_array_equal(jaxecg.read(tmp_path / "shards", record="r1").signal, expected)
    for name in ("r1", "r1.hea", "r1.dat"):
        np.testing.assert_array_equal(jaxecg.read(f"{address}/{name}").signal, expected)
        assert jaxecg.pack(f"{address}/{name}", tmp_path / "shards").skipped == 1
    assert json.loads(cli("info", address, "--json").stdout)["hours"] == pytest.approx(1 / 60)


def test_more_than_a_thousand_objects_are_listed_in_a_few_requests(store):
    for k in range(1100):
        store.put(f"db/{k % 7}/{k}.hea", b""), store.put(f"db/{k % 7}/{k}.dat", b"")
    store.put("db/", b""), store.put("db2/other.hea", b"")
    assert len(discover([f"s3://{store.bucket}/db"], Hints())) == 1100
    assert len(store.requests) <= 6


def test_reads_are_few_and_large(store, tmp_path):
    write_database(tmp_path / "small", 10)
    jaxecg.pack(store.upload(tmp_path / "small", "small"), tmp_path / "out0")
    assert len(store.requests) <= 2 * 10 + 4
    np.save(tmp_path / "many.npy", np.tile(files.MICROVOLTS, (1500, 1)))
    write_record(tmp_path / "long" / "r", np.tile(files.SIGNAL, 1500))
    jaxecg.pack(tmp_path / "many.npy", tmp_path / "shards", fs=FS)
    inputs = [store.upload(tmp_path / name, name) for name in ("long", "shards")]
    inputs.append(store.put("many.npy", (tmp_path / "many.npy").read_bytes()))
    for number, address in enumerate(inputs, 1):
        store.requests.clear()
        assert not jaxecg.pack(address, tmp_path / f"out{number}", fs=FS).failed
        assert len(store.requests) <= 20
        assert sum(size for _, _, size in store.requests) < 1.1 * 1500 * files.MICROVOLTS.nbytes


def test_passing_errors_are_tried_again_and_lasting_ones_fail_one_record(store, tmp_path):
    write_database(tmp_path / "in", 3)
    address = store.upload(tmp_path / "in", "db")
    store.failures = {"list-type": 3, "r0.hea": 3, "r1.dat": 10**6}
    summary = jaxecg.pack(address, tmp_path / "shards")
    assert summary.done == 2 and not store.failures["list-type"] + store.failures["r0.hea"]
    assert "db/r1.hea: the store failed 4 times" in summary.failed["r1"]
    store.failures = {}
    summary = jaxecg.pack(address, tmp_path / "shards")
    assert (summary.done, summary.skipped, summary.failed) == (1, 2, {})


def test_refused_credentials_end_the_command_until_they_are_right(store, tmp_path, monkeypatch):
    address = store.upload(write_record(tmp_path / "in" / "r", files.SIGNAL).parent, "db")
    with monkeypatch.context() as wrong:
        wrong.setenv("AWS_ACCESS_KEY_ID", "wrong")
        message = cli("pack", address, "-o", tmp_path / "out", code=2).stderr
    assert f"{address}: the store refused access" in message and "check the credentials" in message
    assert not (tmp_path / "out").exists()
    assert jaxecg.pack(address, tmp_path / "out").done == 1


def test_what_is_wrong_with_an_address_is_named(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "gcsfs", None)
    for arguments, message in [
        ((f"s3://{store.bucket}/nothing", "out"), "nothing: there is no such file"),
        (("s3://no-such-bucket/db", "out"), "db: there is no such file"),
        (("gs://bucket/db", "out"), r"gs://bucket/db: this needs gcsfs.*\[gcs\]"),
        (("nonsense://db", "out"), "cannot open this kind of address"),
        (("memory://user:secret@place/db", "out"), r"user:\.\.\.@place/db: .* no password"),
        ((tmp_path, f"s3://{store.bucket}/out"), "only to a disk"),
    ]:
        with pytest.raises(jaxecg.JaxEcgError, match=message):
            jaxecg.pack(*arguments)
    assert "only to a disk" in cli("run", ".", "-o", f"s3://{store.bucket}/out", code=2).stderr
    assert not list(tmp_path.iterdir())


def test_any_other_file_system_of_fsspec_is_read_folder_by_folder(database, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "BULK_BYTES", 1000)
    monkeypatch.setattr(remote, "_KEPT_BYTES", 5000)
    fsspec.filesystem("memory").put(str(database), address := f"memory://{tmp_path.name}", True)
    for source in discover([database], Hints()):
        theirs, ours = (jaxecg.read(x, record=source.id).signal for x in (address, database))
        np.testing.assert_array_equal(theirs, ours)


def test_an_archived_object_keeps_its_samples(store, tmp_path):
    contents = {x: write(tmp_path / x).read_bytes() for x, write in WRITERS.items()}
    for name, content in contents.items():
        store.put(f"db/{name}", content)
    jaxecg.pack(address := f"s3://{store.bucket}/db", shards := tmp_path / "shards")
    before = visible_files(shards)
    for more in (b"", b"\n"):
        for name, content in contents.items():
            store.backend.put_object(store.bucket, f"db/{name}", content + more, storage="GLACIER")
        summary = jaxecg.pack(address, shards)
        assert visible_files(shards) == before
        assert "such as Glacier; restore it" in (summary.failed if more else summary.warnings)["b"]
        assert (summary.skipped, sorted(summary.failed)) == ((0, ["a", "b"]) if more else (2, []))


def test_a_key_and_a_prefix_of_one_name_are_both_read(store, tmp_path):
    edf = files.write_edf(tmp_path / "a.edf").read_bytes()
    for key in ("db/a.edf", "db/a.edf/b.edf", "db/c", "db/c/d.edf", "db/e.edf/f.edf"):
        store.put(key, edf)
    store.put("db", b""), store.put("db/e.edf", b"")
    for number, (name, expected) in enumerate(
        {
            "db": ["a", "a.edf/b", "c", "c/d", "e.edf/f"],
            "db/a.edf": ["a"],
            "db/a.edf/": ["b"],
            "db/c": ["c", "d"],
            "db/c/": ["d"],
        }.items()
    ):
        summary = jaxecg.pack(f"s3://{store.bucket}/{name}", out := tmp_path / str(number))
        assert (summary.failed, summary.passed_over) == ({}, {})
        assert sorted(source.id for source in discover([out], Hints())) == expected


@pytest.mark.parametrize(
    "name", ["a::b", "file::s3", "x::y/z", "a?b#c", "[a]*", "a//b", "a!/b", "%41"]
)
def test_a_key_is_only_text(store, tmp_path, name):
    write_record(tmp_path / "r", files.SIGNAL)
    address = store.put(f"db/{name}.edf", files.write_edf(tmp_path / "a.edf").read_bytes())
    for end in ("hea", "dat"):
        store.put(f"db/{name}/r.{end}", (tmp_path / f"r.{end}").read_bytes())
    assert not jaxecg.pack(f"s3://{store.bucket}/db", tmp_path / "out").failed
    assert {x.id for x in discover([tmp_path / "out"], Hints())} == {name, f"{name}/r"}
    expected = jaxecg.read(tmp_path / "a.edf").signal
    for given in (address, f"simplecache::{address}"):
        np.testing.assert_array_equal(jaxecg.read(given).signal, expected)
