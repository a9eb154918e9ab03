import zipfile

import files
import h5py
import numpy as np
import pandas as pd
import pytest
import wfdb
from helpers import FS, cli, ecg, table, write_record
from hypothesis import given
from hypothesis import strategies as st

import jaxecg
from jaxecg.evaluation.labels import read_labels
from jaxecg.runs.export import _whole_or_nothing, relative_path


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    (folder / "in" / "deep").mkdir(parents=True)
    for name in ("=1+2", 'a,"b"', "deep/c"):
        np.save(folder / "in" / f"{name}.npy", ecg(20, ectopic_share=0.2).signal)
    np.save(folder / "in" / "flat.npy", np.zeros(7200))
    jaxecg.run(folder / "in", folder / "out", fs=FS, waves=True)
    return folder / "out"


def test_csv_holds_the_same_rows_and_no_formula(out, tmp_path):
    cli("export", out, "-o", tmp_path)
    beats, expected = pd.read_csv(tmp_path / "beats.csv"), table(out, "beats")
    assert beats.record.unique().tolist() == ["'=1+2", 'a,"b"', "deep/c"]
    np.testing.assert_allclose(beats.iloc[:, 1:], expected.iloc[:, 1:].astype(float), rtol=1e-6)
    assert len(pd.read_csv(tmp_path / "records.csv")) == 4
    assert "--overwrite" in cli("export", out, "-o", tmp_path, code=2).stderr


def test_wfdb_reads_the_annotations_back(out, tmp_path):
    cli("export", out, "-o", tmp_path, "--format", "wfdb")
    beats = table(out, "beats").query("record == 'deep/c'")
    found = wfdb.rdann(str(tmp_path / "deep" / "c"), "qrs")
    assert (found.sample.tolist(), found.fs) == (beats.r.tolist(), FS)
    labels = read_labels(tmp_path / "deep" / "c", "wave")
    for wave, peak in (("p", "p_peak"), ("qrs", "r"), ("t", "t_peak")):
        expected = beats[[f"{wave}_on", peak, f"{wave}_off"]].dropna()
        np.testing.assert_array_equal(labels.waves(wave), expected)
    assert [len(wfdb.rdann(str(tmp_path / "flat"), end).sample) for end in ("qrs", "wave")] == [
        0,
        0,
    ]


def test_a_t_annotation_has_the_sign_of_its_wave_or_says_that_it_is_unknown(out, tmp_path):
    write_record(tmp_path / "in" / "up", ecg(20).signal)
    write_record(tmp_path / "in" / "down", -ecg(20).signal)
    jaxecg.run(tmp_path / "in", tmp_path / "out", waves=True)
    for results in (out, tmp_path / "out"):
        cli("export", results, "-o", tmp_path, "--format", "wfdb")
    for record, shape in (("up", 0), ("down", 1), ("deep/c", 127)):
        found = wfdb.rdann(str(tmp_path / record), "wave")
        assert set(found.num[np.array(found.symbol) == "t"]) == {shape}
        assert set(found.num[np.array(found.symbol) == ")"]) == {0, 1, 2}


@given(st.lists(st.text("./\\: %a", max_size=7), min_size=2, max_size=2, unique=True))
def test_ids_stay_inside_the_folder_and_apart(tmp_path, ids):
    one, other = ((tmp_path / f"{relative_path(record)}.qrs").resolve() for record in ids)
    assert tmp_path in one.parents and tmp_path in other.parents and one != other


def test_an_id_in_a_shard_cannot_lead_outside(tmp_path):
    np.save(tmp_path / "sevenchr.npy", ecg(20).signal)
    jaxecg.pack(tmp_path / "sevenchr.npy", tmp_path / "shards", fs=FS)
    with h5py.File(next((tmp_path / "shards").glob("*.h5")), "r+") as file:
        file["records"]["id"] = [b"../../up"]
    jaxecg.run(tmp_path / "shards", tmp_path / "out")
    cli("export", tmp_path / "out", "-o", inside := tmp_path / "a" / "b", "--format", "wfdb")
    (written,) = tmp_path.rglob("*.qrs")
    assert inside in written.parents


def test_two_exports_at_once_do_not_mix_their_files(tmp_path):
    with (
        _whole_or_nothing(tmp_path / "a.qrs") as one,
        _whole_or_nothing(tmp_path / "b.qrs") as other,
    ):
        one.write(b"first"), other.write(b"second")
    found = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert found == {"a.qrs": b"first", "b.qrs": b"second"}


def test_an_id_that_cannot_be_a_files_name_fails_alone(tmp_path):
    content = files.write_edf(tmp_path / "a.edf").read_bytes()
    with zipfile.ZipFile(tmp_path / "x.zip", "w") as archive:
        for name in ("a" * 300, "b" * 300 + "/c", "/".join(["d" * 200] * 30), "e", "e.qrs/f", "z"):
            archive.writestr(f"{name}.edf", content)
    assert jaxecg.run(tmp_path / "x.zip", tmp_path / "out").done == 6
    done = cli("export", tmp_path / "out", "-o", tmp_path / "ann", "--format", "wfdb", code=1)
    assert done.stderr.count("its id cannot be the name of a file") == 4
    assert "2 files written" in done.stdout and (tmp_path / "ann" / "z.qrs").exists()
