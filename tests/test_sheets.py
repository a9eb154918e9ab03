"""Parquet and xlsx tables as inputs."""

import sys
import zipfile

import files
import numpy as np
import pandas as pd
import pytest
from helpers import FS

import jaxecg
from jaxecg.io.discover import survey
from jaxecg.io.source import Hints

VALUES = files.SIGNAL[:1000]
ELAPSED = pd.to_timedelta(np.arange(1000) * 4, "ms")
TIMES = {
    "dates": pd.Timestamp("2024-03-01 23:59:58") + ELAPSED,
    "durations": ELAPSED,
    "numbers": np.arange(1000) * 4,
    "text": [f"10:00:{k / 250:06.3f}" for k in range(1000)],
}


def save(frame, path):
    frame.to_parquet(path) if path.suffix == ".parquet" else frame.to_excel(path)
    return path


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
@pytest.mark.parametrize("times", TIMES)
def test_a_table_gives_the_values_written(tmp_path, suffix, times):
    values = np.where(np.arange(1000) == 3, np.nan, VALUES)
    frame = pd.DataFrame({"note": 'a\n"b', "ECG [mV]": values, "time": TIMES[times]})
    record = jaxecg.read(save(frame.drop(range(50, 60)), tmp_path / f"x.{suffix}").parent)
    values[50:60] = np.nan
    assert (record.fs, record.leads, record.units) == (250, ["ECG"], ["mV"])
    np.testing.assert_allclose(record.signal[:, 0], values, atol=1e-12)


def test_a_frames_attributes_give_the_rate(tmp_path):
    frame = pd.DataFrame({"II": files.MICROVOLTS})
    frame.attrs["sampling_rate"] = FS
    assert jaxecg.read(save(frame, tmp_path / "x.parquet")).fs == FS


def patients():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {"ecg_id": range(500), "age": rng.integers(20, 90, 500), "qt": rng.normal(400, 9, 500)}
    )


def test_each_sheet_of_samples_is_a_record_and_a_list_of_patients_is_none(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        patients().to_excel(book, sheet_name="patients")
        for sign in (1, -1):
            pd.DataFrame({"II": sign * VALUES}).to_excel(book, sheet_name=f"{files.PATIENT}{sign}")
    save(patients(), tmp_path / "a.parquet"), save(patients(), tmp_path / "b.xlsx")
    found = survey([tmp_path], Hints())
    assert [source.id for source in found.sources] == ["book/1", "book/2"]
    assert found.passed_over_by_kind() == {"table without samples": 2}
    np.testing.assert_allclose(
        jaxecg.read(tmp_path / "book.xlsx", record=2, fs=FS).signal.T, [-VALUES]
    )


def test_records_in_rows_or_below_one_another_are_refused(tmp_path):
    save(pd.DataFrame({"ecg": [VALUES, VALUES]}), path := tmp_path / "x.parquet")
    with pytest.raises(jaxecg.JaxEcgError, match="its cells hold lists"):
        jaxecg.read(tmp_path, fs=FS)
    save(pd.DataFrame({"subject": np.repeat(["a", "b"], 500), "ecg": VALUES}), path)
    with pytest.raises(jaxecg.JaxEcgError, match="2 records below one another"):
        jaxecg.read(path, fs=FS)


def test_entities_in_a_workbook_are_not_expanded(tmp_path):
    plain = save(pd.DataFrame({"II": VALUES}), tmp_path / "plain.xlsx")
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "x.xlsx", "w") as new:
        for name in old.namelist():
            declared = b'<!DOCTYPE worksheet [<!ENTITY a "1">]><worksheet'
            new.writestr(name, old.read(name).replace(b"<worksheet", declared))
    with pytest.raises(jaxecg.JaxEcgError, match=r"x\.xlsx: "):
        jaxecg.read(tmp_path / "x.xlsx", fs=FS)


def test_without_its_extra_a_workbook_is_passed_over_or_refused_by_name(tmp_path, monkeypatch):
    path = save(pd.DataFrame({"II": VALUES}), tmp_path / "x.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert '"jaxecg[xlsx]"' in survey([tmp_path], Hints()).passed_over[0].reason
    with pytest.raises(jaxecg.JaxEcgError, match=r"x\.xlsx: .*\[xlsx\]"):
        jaxecg.read(path)
