"""The declared tables are what a run writes, and a stage is a module and an entry in a list."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow.parquet as pq
import pytest
from helpers import FS, cli, ecg, table, write_record

import jaxecg
from jaxecg.io.results.parquet import write_table
from jaxecg.io.source import Hints
from jaxecg.runs import stages
from jaxecg.runs.job import Job
from jaxecg.runs.stages.interface import Output, Rows
from jaxecg.tables import BEATS, LABEL, LEAD_WAVES, RECORD_ID, TABLES, UNUSABLE, Column, ResultTable

RELEASED = Path(__file__).parent / "fixtures" / "format1" / "results"
ARROW_TYPES = {"text": "string", "int64": "int64", "float32": "float", "float64": "double"}
PARQUET = [own for own in TABLES.values() if not own.is_shards]


def declared(own):
    return [(name, ARROW_TYPES[column.type]) for name, column in own.columns.items()]


def stored(path):
    return [(field.name, str(field.type)) for field in pq.read_schema(path)]


@pytest.fixture
def folder(tmp_path):
    write_record(tmp_path / "in" / "two", np.stack([ecg(20).signal] * 2, axis=1))
    write_record(tmp_path / "in" / "one", ecg(10).signal)
    (tmp_path / "in" / "broken.hea").write_text("?")
    return tmp_path / "in"


def test_a_run_with_every_stage_writes_every_declared_column(tmp_path, folder):
    out = tmp_path / "out"
    jaxecg.run(folder, out, waves=True, hrv=True, measure=True, denoise="wavelet_threshold")
    assert {path.name for path in out.glob("[a-z]*/")} == set(TABLES)
    cli("export", out, "-o", tmp_path / "csv")
    for own in PARQUET:
        # One part has the finished records, and one the record that failed.
        assert [stored(path) for path in (out / own.name).iterdir()] == [declared(own)] * 2
        header = (tmp_path / "csv" / f"{own.name}.csv").read_text().splitlines()[0]
        assert header.replace('"', "").split(",") == list(own.columns)
    rows = table(out, "lead_waves").groupby(["record", "lead"]).size().to_dict()
    short, long = len(ecg(10).r), len(ecg(20).r)
    assert rows == {("one", "II"): short, ("two", "II"): long, ("two", "V1"): long}
    failed = table(out, "records").set_index("record").loc["broken"]
    assert (failed.status, failed.beats) == ("error", 0)
    assert failed[["fs", "samples", "heart_rate_bpm", "qt_ms"]].isna().all()


@pytest.mark.parametrize("name", ["beats", "lead_waves", "unusable", "records"])
def test_released_columns_keep_their_names_and_types(name):
    assert set(stored(next((RELEASED / name).iterdir()))) <= set(declared(TABLES[name]))


def test_delineate_has_the_declared_columns():
    found = jaxecg.delineate(np.stack([ecg(20).signal] * 2, axis=1), FS)
    assert ["record", *found.columns, *LABEL] == list(BEATS.columns)
    assert ["record", "lead", *found.leads[1].columns] == list(LEAD_WAVES.columns)


def test_the_writer_refuses_what_is_not_declared(tmp_path):
    span = {"record": ["a"], "start": [1], "stop": [2], "start_s": [0.1], "stop_s": [0.2]}
    with pytest.raises(jaxecg.JaxEcgError, match="reason is not declared"):
        write_table(tmp_path / "x", UNUSABLE, span | {"reason": [1]}, {})
    with pytest.raises(ValueError, match="int64 was given fractions"):
        write_table(tmp_path / "x", UNUSABLE, span | {"start": [1.5]}, {})
    del span["stop"]
    with pytest.raises(jaxecg.JaxEcgError, match="stop is missing"):
        write_table(tmp_path / "x", UNUSABLE, span, {})
    assert not (tmp_path / "x").exists()


@pytest.fixture
def add_stage(monkeypatch):
    """Declares a table `longest` with a column `qt_ms`, and adds a stage that needs the waves."""
    longest = ResultTable("longest", "", RECORD_ID | {"qt_ms": Column("float64", "ms", "")})
    monkeypatch.setattr(stages, "TABLES", {"longest": longest, **TABLES})
    monkeypatch.setitem(TABLES, "longest", longest)

    def add(apply, gives):
        method = stages.STAGES[0].method
        stage = stages.Stage("longest", None, method, gives, needs=("delineate",))
        monkeypatch.setattr(stages, "STAGES", [*stages.STAGES, stage])
        monkeypatch.setitem(sys.modules, "jaxecg.runs.stages.longest", SimpleNamespace(apply=apply))

    return add


def test_a_new_stage_gets_what_it_needs_and_its_table_is_written(tmp_path, folder, add_stage):
    def apply(work, waves):
        qt = [np.nanmax(waves.leads["qt_ms"][rows]) for rows in waves.lead_rows.spans()]
        return Output({"longest": Rows({"qt_ms": qt})})

    assert [s.name for s in stages.stages_of(Job("results", Hints()))] == ["detect"]
    add_stage(apply, {"longest": ["qt_ms"]})
    jaxecg.run(folder, tmp_path / "out")
    expected = table(tmp_path / "out", "beats").groupby("record").qt_ms.max().to_dict()
    assert len(expected) == 2
    assert table(tmp_path / "out", "longest").set_index("record").qt_ms.to_dict() == expected


@pytest.mark.parametrize(
    ("gives", "given", "message"),
    [
        ({"longest": ["qt_ms"]}, {"longest": []}, "qt_ms is missing"),
        ({"longest": ["qt_ms"]}, {}, "longest is missing"),
        ({"longest": ["qt_ms"]}, {"longest": ["qt_ms", "pr_ms"]}, "pr_ms is not declared"),
        ({"longest": ["pr_ms"]}, {"longest": ["pr_ms"]}, "pr_ms is not declared"),
        ({"shortest": ["qt_ms"]}, {"shortest": ["qt_ms"]}, "shortest is not declared"),
    ],
)
def test_a_stage_with_wrong_columns_stops_the_run(
    tmp_path, folder, add_stage, gives, given, message
):
    tables = {name: Rows(dict.fromkeys(columns, (1.0, 2.0))) for name, columns in given.items()}
    add_stage(lambda work, waves: Output(tables), gives)
    with pytest.raises(jaxecg.JaxEcgError, match=message):
        jaxecg.run(folder, tmp_path / "out")
    assert not list((tmp_path / "out").rglob("*.parquet"))
