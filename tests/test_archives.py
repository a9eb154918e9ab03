import gzip
import shutil
import struct
import zipfile

import files
import numpy as np
import pytest
from helpers import FS, cli, table, write_database, write_record

import jaxecg
from jaxecg.io.discover import discover
from jaxecg.io.source import Hints
from jaxecg.io.storage import archives


def write_zip(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members:
            archive.writestr(name, content)
    return path


@pytest.fixture
def edf(tmp_path):
    return files.write_edf(tmp_path / "a.edf").read_bytes()


def test_a_zip_is_the_folder_that_it_would_unpack_to(tmp_path):
    write_database(folder := tmp_path / "in" / "db-1.0.0", 2)
    (folder / "m.hea").write_text("m/2 1 360 7200\ns 7200\n")
    write_record(folder / "s", files.SIGNAL)
    (folder / "RECORDS").write_text("r0\nr1\n")
    np.save(folder / "many.npy", np.asfortranarray([files.SIGNAL, -files.SIGNAL]))
    jaxecg.pack(files.write_edf(tmp_path / "e.edf"), folder / "shards")
    zipped = shutil.make_archive(tmp_path / "db", "zip", tmp_path / "in")
    summaries = [
        jaxecg.run(x, tmp_path / out, fs=FS) for x, out in ((zipped, "a"), (folder.parent, "b"))
    ]
    assert [(x.done, x.failed, x.passed_over) for x in summaries] == [
        (6, {}, {"list or notice": 1})
    ] * 2
    assert table(tmp_path / "a", "beats").equals(table(tmp_path / "b", "beats"))
    assert jaxecg.read(f"{zipped}!/db-1.0.0/r1").fs == FS

    write_record(folder / "r0", -files.SIGNAL)
    summary = jaxecg.run(
        shutil.make_archive(tmp_path / "db", "zip", tmp_path / "in"), tmp_path / "a", fs=FS
    )
    assert (summary.done, summary.skipped) == (1, 5)


def test_a_wfdb_record_may_be_gzipped_file_by_file(tmp_path):
    expected = jaxecg.read(write_record(tmp_path / "r", files.SIGNAL)).signal
    for name in ("r.dat", "r.hea"):
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
        (tmp_path / name).unlink()
        np.testing.assert_array_equal(jaxecg.read(tmp_path).signal, expected)


def test_a_changed_gzipped_signal_file_is_noticed(tmp_path):
    write_record(tmp_path / "r", files.SIGNAL)
    content, fingerprints = (tmp_path / "r.dat").read_bytes(), set()
    (tmp_path / "r.dat").unlink()
    for level in (1, 9):
        (tmp_path / "r.dat.gz").write_bytes(gzip.compress(content, level))
        fingerprints.add(discover([tmp_path], Hints())[0].fingerprint)
    assert len(fingerprints) == 2


@pytest.mark.parametrize("second", ["r.xyz", "r.mat", "r_1.dat"])
def test_a_change_to_any_signal_file_in_a_zip_is_noticed(tmp_path, second):
    members = [("r.hea", f"r 2 360\nr.dat 16\n{second} 16\n"), ("r.dat", b"ab")]
    fingerprints = set()
    for content in (b"cd", b"ef"):
        (source,) = discover(
            [write_zip(tmp_path / "x.zip", [*members, (second, content)])], Hints()
        )
        fingerprints.add(source.fingerprint)
    assert len(fingerprints) == 2


def test_a_name_that_is_taken_keeps_its_extension(tmp_path, edf):
    (tmp_path / "a.edf.gz").write_bytes(gzip.compress(edf))
    (tmp_path / "a.rec").write_bytes(edf)
    (tmp_path / "b!").mkdir()
    (tmp_path / "b!" / "c.edf").write_bytes(edf)
    write_zip(tmp_path / "b!.zip", [("c.edf", edf)])
    found = [(x.id, x.problem) for x in discover([tmp_path], Hints())]
    assert found == [(x, None) for x in ("a", "a.edf.gz", "a.rec", "b!/c", "b!.zip/c")]
    assert jaxecg.read(tmp_path / "b!" / "c.edf").fs == FS


def test_a_members_name_cannot_lead_outside(tmp_path, edf):
    names = ["../../up.edf", f"{tmp_path}/root.edf", "C:\\x\\..\\..\\back.edf"]
    path = write_zip(tmp_path / "x.zip", [(name, edf) for name in names])
    before, out = set(tmp_path.rglob("*")), tmp_path / "a" / "b"
    assert jaxecg.run(path, out / "results").done == 3
    cli("export", out / "results", "-o", out / "labels", "--format", "wfdb")
    assert len(list((out / "labels").rglob("*.qrs"))) == 3
    assert all(x.is_relative_to(out) for x in set(tmp_path.rglob("*")) - before if x.is_file())


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_a_bad_member_fails_alone(tmp_path, edf):
    members = [("bad.edf", edf), ("good.edf", edf), ("twice.edf", edf), ("twice.edf", edf + b" ")]
    nested = write_zip(tmp_path / "n.zip", [("a.edf", edf)]).read_bytes()
    members.append(
        ("in.zip", write_zip(tmp_path / "n.zip", [("in.zip", nested), ("a.edf", edf)]).read_bytes())
    )
    path = write_zip(tmp_path / "x.zip", members, zipfile.ZIP_STORED)
    path.write_bytes(path.read_bytes()[:5000] + b"?" + path.read_bytes()[5001:])
    summary = jaxecg.pack(path, tmp_path / "shards")
    assert summary.done == 2 and list(summary.failed) == ["bad", "in/in", "twice"]
    assert "x.zip!/bad.edf: it cannot be unpacked (Bad CRC" in summary.failed["bad"]


@pytest.mark.parametrize("name", ["x.zip", "x.edf.gz"])
def test_an_archive_that_is_cut_short_is_reported(tmp_path, edf, name):
    content = write_zip(tmp_path / name, [("a.edf", edf)]).read_bytes()
    (tmp_path / name).write_bytes((content if "zip" in name else gzip.compress(edf))[:-900])
    with pytest.raises(jaxecg.JaxEcgError, match=rf"{name}: .*again"):
        jaxecg.read(tmp_path / name)


@pytest.mark.parametrize(
    "name", ["x.zip", "x.edf.gz", "lying.edf.gz", "x.npz", "x.xlsx", "many.zip"]
)
def test_what_unpacks_to_too_much_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.setattr(archives, "ALWAYS_BYTES", 1 << 20)
    path, zeros = tmp_path / name, bytes(8 << 20)
    if name.endswith("gz"):
        path.write_bytes(gzip.compress(zeros) + gzip.compress(b"0") * ("lying" in name))
    elif name == "many.zip":
        write_zip(path, [(f"{k}.edf", zeros[: 1 << 19]) for k in range(16)])
    else:
        write_zip(path, [("a.edf", zeros)])
    if "lying" not in name:
        monkeypatch.setattr(archives, "unpacked", lambda *_: pytest.fail("it was unpacked"))
    with pytest.raises(jaxecg.JaxEcgError, match=rf"{name}.*more than the limit of [\d,]+; "):
        jaxecg.read(path)


def test_a_member_is_not_unpacked_beyond_the_size_that_it_declares(tmp_path):
    content = bytearray(
        write_zip(path := tmp_path / "x.zip", [("a.edf", bytes(8 << 20))]).read_bytes()
    )
    struct.pack_into("<I", content, content.rindex(b"PK\1\2") + 24, 1000)
    path.write_bytes(content)
    with pytest.raises(jaxecg.JaxEcgError, match="cannot be unpacked"):
        jaxecg.read(path)
