"""Tables of labels among the records, and the ids, names and unit that a user gives."""

import h5py
import numpy as np
import pandas as pd
import pytest
from files import MICROVOLTS
from helpers import FS, assert_same_beats, cli, ecg, table

import jaxecg
from jaxecg.io.discover import survey
from jaxecg.io.source import Hints

RANDOM, ROWS = np.random.default_rng(0), np.arange(600)
AGE, FLAGS = RANDOM.integers(20, 90, 600), RANDOM.integers(0, 2, (600, 3))
LABELS = {
    "sorted": {
        "record": [f"JS{k:05}" for k in ROWS],
        "rate": np.sort(AGE) + FLAGS[:, 0],
        "qt": AGE,
    },
    "numbered": {"exam_id": 7 * ROWS, "age": AGE, "is_male": FLAGS[:, 0]},
    "facts": {"age": AGE, "sex": FLAGS[:, 0], "weight": AGE / 3},
    "classes": dict(zip(["RBBB", "SB", "AF"], FLAGS.T, strict=True)),
    "few": {"subject": [1, 2, 3], "age": AGE[:3]},
    "by lead": {"file": [f"a{k}.edf" for k in ROWS], "I": AGE, "II": AGE / 7},
    "a diary": {"day": pd.date_range("2020-01-01", periods=600), "steps": AGE},
}
SAMPLES = {
    "with an id": {"id": np.arange(7200), "value": MICROVOLTS},
    "with a patient": {"patient_id": 7, "age": 50, "ecg": MICROVOLTS},
    "with a label": {"value": MICROVOLTS, "label": np.arange(7200) // 100 % 2},
    "flat at first": {"subject": "a", "ch1": MICROVOLTS * (np.arange(7200) > 7000)},
    "dated": {
        "date": pd.date_range("2020-01-01", periods=7200, freq="4ms").floor("s"),
        "x": MICROVOLTS,
    },
}


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_tables_of_labels_are_passed_over_and_those_of_samples_are_not(tmp_path, separator):
    for name, columns in (LABELS | SAMPLES).items():
        pd.DataFrame(columns).to_csv(tmp_path / f"{name}.csv", index=False, sep=separator)
    np.save(tmp_path / "y_train.npy", FLAGS), np.save(tmp_path / "names.npy", ["a", "b"])
    np.save(tmp_path / "y.npy", MICROVOLTS)
    found = survey([tmp_path], Hints())
    assert sorted(source.id for source in found.sources) == sorted([*SAMPLES, "y"])
    assert found.passed_over_by_kind() == {"table without samples": len(LABELS) + 2}
    assert len(survey([tmp_path / "facts.csv"], Hints()).sources) == 1


@pytest.mark.parametrize("key", ["Name", "Patient", "Subject", "Age"])
@pytest.mark.parametrize("header", ["", "Sample Rate,360 hertz\nUnit,uV\n"])
@pytest.mark.parametrize("row", ["{x}", "{x},{k:03}", "{k},0"])
def test_a_header_of_keys_and_values_makes_no_table_of_labels(tmp_path, key, header, row):
    rows = [
        row.format(x=x, k=k * 7919 % 1000 if "x" in row else k / FS)
        for k, x in enumerate(MICROVOLTS)
    ]
    (tmp_path / "x.csv").write_text(f"{key},Zyx\n{header}" + "\n".join(rows))
    assert not survey([tmp_path], Hints()).passed_over


def test_chapmans_measurements_are_passed_over(data):
    found = survey([data("chapman")], Hints())
    assert {source.format for source in found.sources} == {"wfdb"}
    assert any(own.path.endswith("measurements.csv") for own in found.passed_over)


IDS, MADE = ["007", "12", "a/b"], [ecg(20, seed=k, rate_bpm=55 + 7 * k) for k in range(3)]
ARRAY = np.array([np.c_[-own.signal, own.signal] / 0.005 for own in MADE]).round().astype("i2")


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "in").mkdir()
    with h5py.File(folder / "set.h5", "w") as file:
        file["tracings"], file["exam"] = ARRAY, np.array(IDS, "S")
    return folder


@pytest.mark.parametrize("ids", ["exam", "a.csv", "a.csv:Key", "a.parquet", "a.txt", "a.npy", IDS])
def test_ids_come_from_an_entry_a_table_a_file_or_a_list(folder, monkeypatch, ids):
    frame = pd.DataFrame({"age": [5, 6, 7], "ecg_id": IDS, "Key": IDS})
    frame.to_csv(folder / "a.csv", index=False), frame.to_parquet(folder / "a.parquet")
    (folder / "a.txt").write_text("\n".join(["id", *IDS])), np.save(folder / "a.npy", IDS)
    monkeypatch.chdir(folder)
    record = jaxecg.read("set.h5", fs=FS, ids=ids, record="12", lead_names="aVR,II", unit="5 uV")
    assert (record.leads, record.units) == (["aVR", "II"], ["uV", "uV"])
    np.testing.assert_allclose(record.signal, 5.0 * ARRAY[1])


def test_they_reach_shards_results_pictures_and_batches(folder, tmp_path):
    (ids := folder / "list.csv").write_text("\n".join(IDS))
    (names := tmp_path / "leads.txt").write_text("Resp\nII\n")
    flags = "--fs", FS, "--ids", ids, "--lead-names", names, "--unit", "5uV"
    cli("run", folder, "-o", out := tmp_path / "out", *flags)
    cli("pack", folder, "-o", shards := tmp_path / "shards", *flags)
    assert table(out, "records")[["record", "lead"]].to_numpy().tolist() == [[x, "II"] for x in IDS]
    cli("plot", out, "--record", "12", "-o", tmp_path / "x.png")
    given = {"file_fs": FS, "ids": ids, "lead_names": names, "unit": "0.005 mV"}
    for inputs, more in ((shards, {}), (folder, given)):
        (batch,) = jaxecg.batches(inputs, fs=FS, leads=["II"], seconds=20, size=3, **more)
        assert batch.ids == IDS
        np.testing.assert_allclose(batch.signals[1, :, 0], MADE[1].signal, atol=0.003)

    ids.write_text("\n".join(IDS[::-1]))
    cli("run", folder, "-o", out, *flags)
    assert_same_beats(table(out, "beats").query("record == '007'").r, MADE[2].r)
    assert "ids was True" in cli("run", folder, "-o", out, "--fs", FS, code=2).output


def test_a_long_entry_of_ids_is_never_taken_for_the_signal(tmp_path):
    with h5py.File(path := tmp_path / "x.h5", "w") as file:
        file["abc"], file["exam"] = np.tile(MICROVOLTS[:720], (100, 1)), 3 * np.arange(100)
    summary = jaxecg.run(path, out := tmp_path / "out", fs=FS, ids="exam", workers=2)
    assert (summary.done, summary.failed) == (100, {})
    cli("plot", out, "--record", "297", "-o", tmp_path / "x.png")


def test_a_unit_may_be_given_after_packing(folder, tmp_path):
    jaxecg.pack(folder, tmp_path / "shards", fs=FS, lead_names=["aVR", "II"])
    for name, inputs in {"a": folder, "b": tmp_path / "shards"}.items():
        jaxecg.run(
            inputs, tmp_path / name, fs=FS, lead_names=["aVR", "II"], unit="5 uV", waves=True
        )
    heights = [table(tmp_path / name, "beats").r_mv for name in "ab"]
    assert heights[0].notna().all()
    np.testing.assert_allclose(*heights)


def test_names_say_that_rows_are_leads(tmp_path):
    np.save(tmp_path / "x.npy", ARRAY[0].T)
    assert jaxecg.read(tmp_path / "x.npy", fs=FS, lead_names=["a", "b"]).signal.shape == (7200, 2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"ids": ["a", "b"]}, "3 records, and --ids gives 2"),
        ({"ids": [1, 2.0, 2]}, "the id '2' stands more than once"),
        ({"ids": "nothing"}, "no entry 'nothing'.*takes exam, tracings"),
        ({"ids": "nothing.csv:id"}, "no such file"),
        ({"lead_names": "I,II,V1,V2"}, "2 channels without a name, and --lead-names gives 4"),
        ({"unit": "5 mmHg"}, "no voltage"),
    ],
)
def test_what_does_not_fit_is_named(folder, given, message):
    with pytest.raises(jaxecg.JaxEcgError, match=message):
        jaxecg.read(folder / "set.h5", fs=FS, record=0, **given)
