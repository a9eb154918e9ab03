"""What an accelerator would be given, run on the CPU; and the count of a GPU program's work."""

import json
from importlib import import_module

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import FS, cli, ecg, write_record

import jaxecg
from jaxecg.cli import throughput
from jaxecg.cli.agreement import differences
from jaxecg.dsp.backend import traced_for
from jaxecg.engine import compiler, feeder, program_cache
from jaxecg.synthetic.ecg import Heart, synthesise
from tools.gpu.check import TABLE, faults
from tools.gpu.counting import work_in


@pytest.fixture
def become_an_accelerator(monkeypatch):
    def become():
        monkeypatch.setattr(compiler, "traced_for", lambda _: traced_for("gpu"))
        monkeypatch.setattr(compiler, "_programs", {})
        monkeypatch.setattr(compiler, "_skips_optimising", True)
        monkeypatch.setattr(program_cache, "entry_for", lambda *_: None)
        monkeypatch.setattr(feeder, "memory_of", lambda device: 80 << 30)

    return become


def has_open_loop(program):
    lines = program.as_text().splitlines()
    return any(" while(" in line and "known_trip_count" not in line for line in lines)


def test_short_records_are_waited_for_once_and_get_the_same_tables(
    tmp_path, become_an_accelerator, monkeypatch
):
    rng, options = np.random.default_rng(0), {"measure": True, "rhythm": True}
    for number in range(7):
        x = ecg(100).signal[number * 4000 :][: 10 * FS, None] * [1, -0.6]
        x += rng.normal(0, 0.03 * number, x.shape)
        x[1000 : 1000 + 60 * (number // 2), number % 2 :] = np.nan
        write_record(tmp_path / "in" / f"r{number}", x)
    jaxecg.run(tmp_path / "in", tmp_path / "cpu", **options)
    become_an_accelerator()
    waits, real = [], feeder.Feeder._in_turn
    monkeypatch.setattr(feeder.Feeder, "_in_turn", lambda *own: waits.append(1) or real(*own))
    summary = jaxecg.run(tmp_path / "in", tmp_path / "gpu", batch_seconds=100, **options)
    assert summary.beats > 60 and differences(tmp_path / "gpu", tmp_path / "cpu") == {}
    # Two of the batches are of the records that are examined for arrests.
    assert len(waits) == summary.timings["devices"]["cpu:0"]["batches"] == 4
    assert len(compiler._programs) == 9 and not any(map(has_open_loop, compiler._programs.values()))


def test_a_batch_with_more_doubt_than_there_is_room_for_is_done_again(
    become_an_accelerator, monkeypatch
):
    rng, x = np.random.default_rng(2), ecg(200).signal[:, None] * [1, -0.6]
    clean, noisy = (x + rng.normal(0, own, x.shape) for own in ([0.02, 0.02], [0.3, 0.5]))
    expected = [jaxecg.assess(own, FS) for own in (clean, noisy)]
    become_an_accelerator()
    programs, real = [], feeder.compiled
    monkeypatch.setattr(feeder, "_WORTH_SPARING", 0)
    monkeypatch.setattr(feeder, "compiled", lambda *own: programs.append(own[0]) or real(*own))
    for signal, truth in zip((clean, noisy), expected, strict=True):
        found = jaxecg.assess(signal, FS)
        assert len(truth.r) > 200 and found.r.tolist() == truth.r.tolist()
        np.testing.assert_allclose(found.confidence, truth.confidence, atol=1e-4)
    detectors = [name for name in programs if name.startswith("detect")]
    assert detectors == ["detect_fusion_sparing", "detect_fusion_sparing", "detect_fusion"]


@pytest.mark.parametrize("method", ["dwt:paper", "teager:paper", "morph:paper"])
def test_the_printed_rules_pick_the_same_beats(method, become_an_accelerator):
    rng = np.random.default_rng(1)
    fading = np.where(np.arange(200 * FS) // FS % 11 == 10, 0.2, 1)
    records = [ecg(200).signal * fading + rng.normal(0, own, 200 * FS) for own in (0.01, 0.3)]
    expected = jaxecg.detect_batch(records, FS, method)
    become_an_accelerator()
    np.testing.assert_equal(jaxecg.detect_batch(records, FS, method), expected)
    assert min(map(len, expected)) > 100 and any(map(has_open_loop, compiler._programs.values()))


def test_a_strip_with_more_beats_than_its_window_is_labelled_whole():
    strips = [synthesise(10, FS, Heart(rate_bpm=own)).signal for own in (70, 215, 80)]
    found = jaxecg.analyse_batch(strips, FS, rhythm=True)
    assert found.records["beats"][1] > 32
    for name in ("label", "label_confidence"):
        alone = np.concatenate([jaxecg.analyse(x, FS, rhythm=True).beats[name] for x in strips])
        assert found.beats[name].tolist() == pytest.approx(alone.tolist(), abs=1e-3)


def test_differences_between_runs_are_counted(tmp_path):
    ours = {"record": ["a", "b"], "r": [1, 2], "time_s": [900.0, 2.0], "qt_ms": [400.0, None]}
    theirs = {"record": ["a", "b"], "r": [1, 3], "time_s": [900.002, 2.0], "qt_ms": [400.1, None]}
    for run, beats, spans in (("ours", ours, ["a"]), ("theirs", theirs, ["a", "a", "b"])):
        for name, columns in {"beats": beats, "unusable": {"record": spans}}.items():
            (tmp_path / run / name).mkdir(parents=True)
            pq.write_table(pa.table(columns), tmp_path / run / name / "part.parquet")
    expected = {"beats.r": 1, "beats.time_s": 1, "rows of unusable": 2}
    assert differences(tmp_path / "ours", tmp_path / "theirs") == expected


def test_bench_on_an_accelerator_gives_one_table_with_a_check(monkeypatch):
    monkeypatch.setattr(import_module("jaxecg.cli.bench"), "_ACCELERATORS", ("cpu",))
    monkeypatch.setattr(throughput, "_in_new_process", lambda _, work, *rest: work(*rest))
    _, *rows, _ = cli(
        "bench", "--device", "cpu", "--hours", 0.02, "--record-seconds", 20
    ).stdout.splitlines()
    assert len(rows) == 3 and all(row.endswith("equal the CPU's") for row in rows)


PROGRAM = """
%product (a: f32[8,4], b: f32[100,2]) -> f32[8,2] {
  %a = f32[8,4]{1,0} parameter(0)
  %b = f32[100,2]{1,0} parameter(1)
  %part = f32[4,2]{1,0} slice(%b), slice={[0:4], [0:2]}
  ROOT %dot = f32[8,2]{1,0} dot(%a, %part), lhs_contracting_dims={1}, rhs_contracting_dims={0}
}

%step (x: f32[8,2]) -> f32[8,2] {
  %x = f32[8,2]{1,0} parameter(0)
  ROOT %y = f32[8,2]{1,0} copy(%x)
}

%test (z: f32[8,2]) -> pred[] {
  %z = f32[8,2]{1,0} parameter(0)
  ROOT %t = pred[] custom-call(%z), custom_call_target="any"
}

ENTRY %main (p: f32[8,4], q: f32[100,2]) -> f32[8,2] {
  %p = f32[8,4]{1,0} parameter(0)
  %q = f32[100,2]{1,0} parameter(1)
  %f = f32[8,2]{1,0} fusion(%p, %q), kind=kLoop, calls=%product
  %w = f32[8,2]{1,0} while(%f), condition=%test, body=%step, backend_config={"known_trip_count":{"n":"3"}}
  ROOT %v = f32[8,2]{1,0} while(%w), condition=%test, body=%step
}
"""  # noqa: E501


def test_launches_waits_and_work_are_counted():
    traffic = 4 * (32 + 8 + 16) + 3 * 4 * (16 + 16)
    expected = {
        "launches": 4,
        "waits": 1,
        "launches_a_step": 2,
        "operations": 128,
        "bytes": traffic,
    }
    assert work_in(PROGRAM) == expected


def test_the_check_refuses_what_the_table_does_not_allow():
    table = json.loads(TABLE.read_text())
    name = next(own for own in table if own.startswith("detect_fusion"))
    assert not list(faults(table, table))
    for change in ({"waits": 1}, {"launches": 2 * table[name]["launches"]}, {"memory": 1 << 36}):
        assert name in next(faults(table | {name: table[name] | change}, table))
    assert "not in the table" in next(faults(table | {"new": table[name]}, table))
