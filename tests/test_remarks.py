"""What a run says beside its results: warnings, and the files that it passed over."""

import json
import tarfile

import files
import pytest
from helpers import FS, cli, table, write_record

import jaxecg

OTHERS = {
    "good.atr": (b"\0\0", "annotation"),
    "RECORDS": (b"good\n", "list or notice"),
    ".DS_Store": (b"", "hidden"),
    "scan.pdf": (b"%PDF", "document"),
    "patients.csv": (b"id,sex,note\n" + b"a,f,none seen\n" * 300, "text without samples"),
    "stages.xml": (b"<?xml version='1.0'?><PSGAnnotation/>", "other XML"),
    "lost.dat": (files.MICROVOLTS.tobytes(), "samples without a header"),
    "blob.bin": (files.MICROVOLTS.tobytes(), "unknown format"),
    "a.mwf": (b"@ MFR ", "MFER (not read)"),
    "b": (b"GDF 2.20" + bytes(99), "GDF (not read)"),
    "c.xml": (b"<?xml version='1.0'?>\n<CardiologyXML/>", "GE CardioSoft XML (not read)"),
}


def test_what_is_passed_over_is_counted_and_listed_with_its_reason(tmp_path):
    folder = write_record(tmp_path / "in" / "good", files.SIGNAL).parent
    for name, (content, _) in OTHERS.items():
        (folder / name).write_bytes(content)
    kinds = {kind: 1 for _, kind in OTHERS.values()}
    assert jaxecg.pack(folder, folder / "shards").passed_over == kinds
    assert jaxecg.pack(folder, folder / "shards").passed_over == kinds
    assert jaxecg.batches(folder, fs=FS, seconds=1, size=1).passed_over == kinds
    printed = cli("pack", folder, "-o", folder / "shards").stdout
    assert "11 passed over (" in printed and "MFER (not read): 1" in printed
    listed = json.loads(cli("info", folder, "--json").stdout)["passed_over"]
    assert {x["path"]: x["kind"] for x in listed} == {
        str(folder / x): y for x, (_, y) in OTHERS.items()
    }
    assert all(x["reason"] in cli("info", folder).stdout for x in listed)


def test_a_format_that_is_not_read_is_named(tmp_path):
    with tarfile.open(tmp_path / "db.tar.gz", "w:gz") as archive:
        archive.add(__file__, "a")
    with pytest.raises(jaxecg.JaxEcgError, match="the tar format, which jaxecg does not read; "):
        jaxecg.read(tmp_path / "db.tar.gz")
    with pytest.raises(jaxecg.JaxEcgError, match=r"no recordings found .*tar \(not read\): 1"):
        jaxecg.run(tmp_path, tmp_path / "out")


def test_warnings_reach_every_output_also_through_shards(tmp_path):
    folder = tmp_path / "in"
    for name in ("a", "b", "c"):
        write_record(folder / name, files.SIGNAL)
    (folder / "b.dat").write_bytes((folder / "b.dat").read_bytes()[:-2] + b"??")
    (folder / "d.edf").write_bytes(files.write_edf(folder / "d.edf").read_bytes()[:-9])
    expected = {
        "b": "the samples of II fail their checksum",
        "d": "its end is missing: the header declares 20 data records, but the file holds only 19",
    }
    assert jaxecg.pack(folder, tmp_path / "shards").warnings == expected
    # This rewrites the shard, which must keep the warnings.
    write_record(folder / "c", -files.SIGNAL)
    assert jaxecg.pack(folder, tmp_path / "shards").done == 1
    for name in ("in", "shards"):
        printed = cli("run", tmp_path / name, "-o", out := tmp_path / f"{name}-out")
        assert (
            "2 with warnings" in printed.stdout and f"warning: b: {expected['b']}" in printed.stderr
        )
        records = table(out, "records")
        assert records.warnings.tolist() == [expected.get(name, "") for name in "abcd"]
        assert set(records.status) == {"ok"}
        cli("report", out, "-o", tmp_path / "report.html")
        assert all(x in (tmp_path / "report.html").read_text() for x in expected.values())
        with pytest.warns(UserWarning, match="record [bd]: "):
            list(found := jaxecg.batches(tmp_path / name, fs=FS, seconds=20, size=4))
        assert found.warnings == expected
    assert expected["b"] in cli("detect", folder / "b").stderr
