"""The declared tables are what a run writes, and a stage is a module and an entry in a list."""

import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from helpers import FS, cli, ecg, in_new_process, table, write_record

import jaxecg
from jaxecg.engine.stage import Rows
from jaxecg.io.results.parquet import write_table
from jaxecg.runs.tables import RECORDS
from jaxecg.stages import STAGES, tables_of
from jaxecg.stages.rhythm import LABEL, Rhythm

TABLES = {own.name: own for own in tables_of(STAGES, more=[RECORDS])}
BEATS, LEAD_WAVES, UNUSABLE = (TABLES[name] for name in ("beats", "lead_waves", "unusable"))
RELEASED = Path(__file__).parent / "fixtures" / "format1" / "results"
ARROW_TYPES = {"text": "string", "int64": "int64", "float32": "float", "float64": "double"}
ARROW_TYPES |= {"timestamp": "timestamp[us]", "bool": "bool"}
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
    given = {
        "beats": {"record": "one", "time_s": ecg(10).r / FS},
        "events": {"record": ["two"], "event": "rest", "start_s": 0, "stop_s": 20},
    }
    asked = {"waves": True, "measure": True, "metadata": True, "heart_rate_hz": 4}
    jaxecg.run(folder, out, denoise="wavelet_threshold", **asked, **given)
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
    assert ["record", *found.columns, *LABEL, "shape"] == list(BEATS.columns)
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


NEW_STAGE = """
from dataclasses import dataclass

from jaxecg.engine.stage import Option, Rows, Stage
from jaxecg.methods.registry import VARIABILITY
from jaxecg.tables import Column, ResultTable


@dataclass(frozen=True)
class Longest(Stage):
    first_s: float

    name = "longest"
    needs = ("detect",)
    options = (Option("longest", "Also find the longest RR."), Option("first_s", "So early.", 99.0))
    tables = (ResultTable("longest", {"rr_ms": Column("float64", "ms", "")}, "a row for each"),)
    algorithm = VARIABILITY

    def compute(self, work):
        series = work.findings["detect"].series
        return series.rows.maxima((series.r < self.first_s * series.fs) * series.rr_ms)

    def rows(self, table, work):
        return Rows({"rr_ms": work.findings[self.name]})


STAGE = Longest
"""


def test_a_new_stage_is_a_file_and_a_word(tmp_path, folder, monkeypatch):
    package = shutil.copytree(Path(jaxecg.__file__).parent, tmp_path / "jaxecg")
    (package / "stages" / "longest.py").write_text(NEW_STAGE)
    listed = package / "stages" / "__init__.py"
    listed.write_text(listed.read_text().replace('"denoise",', '"denoise", "longest",'))
    # Other code shares no compiled program, so these are few and small.
    (folder / "broken.hea").unlink()
    write_record(folder / "two", ecg(10, rate_bpm=90).signal)
    monkeypatch.chdir(tmp_path)
    script = """
import jaxecg, jaxecg.cli
jaxecg.cli.main("run in -o out --method morph --longest --first 5".split(), standalone_mode=False)
record = jaxecg.read("in/one")
found = jaxecg.analyse_batch([record.signal], 360, method="morph", longest=True)
print(jaxecg.run.__doc__, found.longest.columns)
print("skipped", jaxecg.run("in", "out", method="morph", longest=True, first_s=5).skipped)
try:
    jaxecg.run("in", "out", method="morph", longest=True)
except jaxecg.JaxEcgError as error:
    print(error)
"""
    printed = in_new_process(sys.executable, "-c", script).stdout
    assert re.search(r"(?s)longest RR.*'rr_ms'.*skipped 2.*first_s was 5.0 and is now 99", printed)
    early = table(tmp_path / "out", "beats").query("time_s < 5").groupby("record").precise_s
    expected = {record: 1000 * times_s.diff().max() for record, times_s in early}
    found = table(tmp_path / "out", "longest").set_index("record").rr_ms
    assert len(expected) == 2 and found.to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [([], "af_share is missing"), (["af_share", "pr_ms"], "pr_ms is not declared")],
)
def test_a_stage_with_wrong_columns_stops_the_run(tmp_path, folder, monkeypatch, given, message):
    def rows(self, own, work, real=Rhythm.rows):
        wrong = Rows(dict.fromkeys(given, (1.0, 2.0)))
        return wrong if own.name == "records" else real(self, own, work)

    monkeypatch.setattr(Rhythm, "rows", rows)
    with pytest.raises(jaxecg.JaxEcgError, match=message):
        jaxecg.run(folder, tmp_path / "out", rhythm=True)
    assert not list((tmp_path / "out").rglob("*.parquet"))


def test_an_unknown_keyword_is_a_type_error(tmp_path, folder):
    with pytest.raises(TypeError, match=r"run\(\) got an unexpected keyword argument 'wave'"):
        jaxecg.run(folder, tmp_path / "out", wave=True)
    for function, signal in ((jaxecg.analyse, [0.0]), (jaxecg.analyse_batch, [[0.0]])):
        with pytest.raises(TypeError, match="denoise"):
            function(signal, FS, denoise="dwt")
