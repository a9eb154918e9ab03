"""Ventricular fibrillation is an episode, a standstill a pause, and a lead that is off neither."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
import wfdb
from arrested import (
    MADE,
    REST,
    REST_S,
    faint_noise,
    p_waves_alone,
    time,
    ventricular_fibrillation,
    with_inserted,
)
from helpers import FS, assert_same_beats, cli, ecg, write_record
from hypothesis import given
from hypothesis import strategies as st

import jaxecg
from jaxecg.engine.ragged import Ragged
from jaxecg.methods.arrests.verdict import Detected, is_suspect
from jaxecg.methods.registry import ARRESTS
from jaxecg.stages.arrests.cells import suspect_cells

LAST_S, NEXT_S = MADE.r[40:42] / FS
FIBRILLATING = with_inserted(ventricular_fibrillation(40))
#: Fibrillation, a standstill after it, and a heart that recovers.
ARREST = with_inserted(np.append(ventricular_fibrillation(20), faint_noise(12)))


def rhythm(x, fs=FS, **more):
    return jaxecg.analyse(x, fs, rhythm=True, **more)


def spans(found, kind):
    rows = found.episodes.to_pandas().query("kind == @kind")
    return rows[["start_s", "stop_s"]].to_numpy()


def beats_around(seconds):
    return MADE.r + seconds * FS * (MADE.r > REST)


@pytest.mark.parametrize("method", ["fusion", "mexhat"])
def test_fibrillation_is_an_episode_without_beats_and_no_noise(method):
    found = jaxecg.analyse(FIBRILLATING, FS, method=method, hrv=True, hrv_window_s=20)
    (episode,) = found.episodes.to_pandas().itertuples()
    assert (episode.kind, episode.beats) == ("vf", 0) and np.isnan(episode.heart_rate_bpm)
    assert (episode.start_s, episode.stop_s) == pytest.approx((REST_S, REST_S + 40), abs=1)
    assert not (
        (found.beats["time_s"] > episode.start_s) & (found.beats["time_s"] < episode.stop_s)
    ).any()
    assert_same_beats(found.beats["r"], beats_around(40), outside=(REST_S - 1, REST_S + 41))
    assert found.records["usable_share"] > 0.97 and found.records["beats"] == len(found.beats)
    assert found.records["heart_rate_bpm"] == pytest.approx(70, abs=2)
    assert found.records["longest_rr_ms"] < 1200
    assert found.hrv["nn_share"][2] == 0 and found.hrv["nn_share"][0] > 0.9


def test_a_strip_of_fibrillation_alone_is_an_ecg():
    strips = [ventricular_fibrillation(10), ecg(10).signal, np.zeros(10 * FS), faint_noise(10)]
    found = jaxecg.analyse_batch(strips, FS, rhythm=True)
    assert list(found.records["status"]) == ["ok", "ok", "no_ecg", "no_ecg"]
    assert (found.records["beats"][0], found.records["message"][0]) == (0, "")
    assert list(found.episodes["record"]) == [0]
    np.testing.assert_allclose(spans(found, "vf"), [[0, 10]], atol=0.5)


def test_a_lead_with_beats_shows_that_waves_in_another_are_no_fibrillation():
    other = MADE.signal.copy()
    other[30 * FS : 50 * FS] = ventricular_fibrillation(20)
    found = rhythm(np.stack([other, MADE.signal], axis=1))
    assert len(spans(found, "vf")) == 0


@pytest.mark.parametrize("rate", [160, 220])
def test_a_fast_heart_with_narrow_complexes_keeps_its_beats(rate):
    made = ecg(rate_bpm=rate)
    assert_same_beats(rhythm(made.signal).beats["r"], made.r)


def test_a_mouse_without_its_time_scale_is_refused_and_does_not_fibrillate():
    found = rhythm(ecg(300).signal, 6 * FS)
    assert found.records["status"] == "no_ecg" and len(found.episodes) == 0


@pytest.mark.parametrize("silence", [faint_noise, p_waves_alone])
@pytest.mark.parametrize("seconds", [5, 12, 40, 200])
def test_a_standstill_is_one_pause_of_its_true_length(seconds, silence):
    found = rhythm(with_inserted(silence(seconds)))
    np.testing.assert_allclose(spans(found, "pause"), [[LAST_S, NEXT_S + seconds]], atol=0.01)
    assert_same_beats(found.beats["r"], beats_around(seconds))
    assert found.records["usable_share"] == 1 and list(found.episodes["beats"]) == [2]


@pytest.mark.parametrize("seconds", [4, 60])
def test_a_pause_may_begin_or_end_with_its_record(seconds):
    silence = MADE.signal[REST] + faint_noise(seconds)
    records = [np.append(MADE.signal[:REST], silence), np.append(silence, MADE.signal[REST:])]
    found = jaxecg.analyse_batch(records, FS, rhythm=True)
    expected = [[LAST_S, REST_S + seconds], [0, seconds + NEXT_S - REST_S]]
    np.testing.assert_allclose(spans(found, "pause"), expected, atol=0.01)
    assert (
        list(found.episodes["beats"]) == [1, 1] and np.isnan(found.episodes["heart_rate_bpm"]).all()
    )


LEADS_OFF = {
    "held": lambda t: 0 * t,
    "saturated": lambda t: 0 * t + 5,
    "missing": lambda t: np.nan * t,
    "mains": lambda t: np.sin(2 * np.pi * 50 * t) + faint_noise(len(t) / FS),
    "noise": lambda t: 60 * faint_noise(len(t) / FS),
    "silent": lambda t: 0.02 * faint_noise(len(t) / FS),
    "recovering": lambda t: 4 * np.exp(-t / 3) + 0.1 * faint_noise(len(t) / FS),
}


@pytest.mark.parametrize("fault", LEADS_OFF)
def test_a_lead_that_is_off_is_unusable_and_no_pause(fault):
    piece = LEADS_OFF[fault](time(6))
    at_the_end = np.append(MADE.signal[:REST], MADE.signal[REST] + piece)
    found = jaxecg.analyse_batch([with_inserted(piece), at_the_end], FS, rhythm=True)
    assert len(spans(found, "pause")) == len(spans(found, "vf")) == 0
    lost_s = found.records["duration_s"] * (1 - found.records["usable_share"])
    assert (lost_s > 3).all()


def test_there_is_no_pause_if_any_lead_shows_beats():
    silent = MADE.signal.copy()
    silent[REST : REST + 10 * FS] = MADE.signal[REST] + faint_noise(10)
    assert len(spans(rhythm(silent), "pause")) == 1
    assert len(rhythm(np.stack([silent, 0.3 * MADE.signal], axis=1)).episodes) == 0


def test_a_lead_that_is_off_does_not_hide_an_arrest_in_another():
    both = rhythm(np.stack([0 * ARREST, ARREST], axis=1)).episodes.to_pandas()
    pd.testing.assert_frame_equal(both, rhythm(ARREST).episodes.to_pandas(), atol=0.2)
    assert list(both.kind) == ["vf", "pause"]
    assert both.stop_s.tolist() == pytest.approx([REST_S + 20, NEXT_S + 32], abs=1)
    assert both.start_s[1] == both.stop_s[0]


@pytest.mark.parametrize(
    ("change", "scale"), [(lambda x: -1e-9 * x, 1), (lambda x: 1e6 * (x + 90), 1), (lambda x: x, 6)]
)
def test_unit_offset_polarity_and_time_scale_do_not_matter(change, scale):
    found, plain = rhythm(change(ARREST), scale * FS, time_scale=scale), rhythm(ARREST)
    for kind in ("vf", "pause"):
        np.testing.assert_allclose(spans(found, kind) * scale, spans(plain, kind), atol=0.2)


def test_later_stages_follow_the_beats_that_are_left():
    strip = np.append(ecg(4).signal, ventricular_fibrillation(6))
    asked = {"rhythm": True, "waves": True, "measure": True, "unit": "mV"}
    found = jaxecg.analyse_batch([ecg(10).signal, strip, ARREST], FS, **asked)
    assert list(found.records["beats"]) == list(np.bincount(found.beats["record"]))
    assert found.beats["time_s"][found.beats["record"] == 1].max() < 4.5
    assert np.isfinite(found.beats["qrs_on"]).mean() > 0.95
    np.testing.assert_allclose(
        found.measurements["qrs_ms"], found.measurements["qrs_ms"][0], atol=10
    )


def test_the_device_leaves_out_the_same_beats():
    found = rhythm(ARREST)
    labels = jax.jit(lambda x: jaxecg.device.label(x, FS))(ARREST)
    np.testing.assert_array_equal(labels.r[: labels.count], found.beats["r"])
    assert np.nanmax(labels.rr_ms) == pytest.approx(found.records["longest_rr_ms"], rel=1e-4)


@given(st.lists(st.integers(0, 500), min_size=1, max_size=3), st.integers(0, 2**32 - 1))
def test_every_suspect_slot_lies_in_a_cell_that_is_examined(counts, seed):
    rng, slots = np.random.default_rng(seed), Ragged(counts)
    steps = rng.choice([2, 4, 5, 10, 11, 200], 600, p=[0.1, 0.45, 0.43, 0.008, 0.01, 0.002])
    beats = steps.cumsum()[steps.cumsum() < sum(counts)]
    usable, is_doubtful = rng.random(sum(counts)) > 0.002, rng.random(len(beats)) < 0.03
    cells = suspect_cells(slots, usable, beats, is_doubtful, np.ones(len(counts), bool))
    owned = [
        slot for span in zip(cells.own_first, cells.own_stop, strict=True) for slot in range(*span)
    ]
    assert owned == sorted(set(owned))
    assert (cells.first >= slots.starts[cells.record]).all() and (
        cells.first <= cells.own_first
    ).all()
    assert (cells.stop <= slots.starts[cells.record + 1]).all() and (
        cells.stop >= cells.own_stop
    ).all()
    for first, count in zip(slots.starts, counts, strict=False):
        slot, recorded = first + np.arange(512), np.arange(512) < count
        masks = [
            np.isin(slot, at) & recorded
            for at in (np.flatnonzero(usable), beats, beats[is_doubtful])
        ]
        suspect = _is_suspect(Detected(*masks), recorded)
        assert set(slot[recorded & suspect].tolist()) <= set(owned)


_is_suspect = jax.jit(lambda detected, recorded: is_suspect(detected, recorded, ARRESTS.parameters))


def test_a_healthy_record_is_not_read_again():
    slots, beats = Ragged([5000]), np.arange(2, 5000, 5)
    cells = suspect_cells(slots, np.ones(5000, bool), beats, beats < 0, np.ones(1, bool))
    assert len(cells.record) == 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arrests")
    write_record(folder / "in" / "arrest", ARREST)
    write_record(folder / "in" / "only", ventricular_fibrillation(10))
    changes = np.array([0, REST, REST + 20 * FS, REST + 32 * FS])
    notes = ["(N", "(VF", "(ASYS", "(N"]
    wfdb.wrann("arrest", "atr", changes, ["+"] * 4, aux_note=notes, write_dir=str(folder / "in"))
    cli("run", folder / "in", "-o", folder / "out", "--hrv")
    return folder


def test_the_wfdb_export_has_the_arrests(folder, tmp_path):
    cli("export", folder / "out", "-o", tmp_path, "--format", "wfdb")
    marks = wfdb.rdann(str(tmp_path / "arrest"), "qrs")
    rows = zip(marks.aux_note, marks.symbol, marks.sample / FS, strict=True)
    names, times_s = zip(*[(note or x, at) for note, x, at in rows if x in "+[]"], strict=True)
    assert names == ("(N", "(VF", "[", "]", "(ASYS", "(N")
    assert times_s[1:] == pytest.approx([REST_S] * 2 + [REST_S + 20] * 2 + [NEXT_S + 32], abs=1)
    assert wfdb.rdann(str(tmp_path / "only"), "qrs").symbol == ["+", "[", "]"]


def test_evaluate_scores_the_arrests(folder):
    figures = json.loads(cli("evaluate", folder / "in", "--rhythm", "--json").stdout)["pooled"]
    vf, pause = (figures["rhythm"][kind] for kind in ("vf", "pause"))
    assert vf["tp"] + vf["fn"] == pytest.approx(20) and vf["se"] > 90 and vf["sp"] > 98
    assert pause["tp"] + pause["fn"] == pytest.approx(12) and pause["se"] > 90
    assert "ventricular fibrillation, s" in cli("evaluate", folder / "in", "--rhythm").stdout


def test_the_report_and_the_plots_show_the_arrests(folder, tmp_path):
    cli("report", folder / "out", "-o", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "2</b>records with ventricular fibrillation" in page
    assert "The longest pauses</h3><ol><li>arrest <small>1" in page
    (axes,) = jaxecg.plot(ARREST, FS, start=REST_S + 10, stop=REST_S + 30).axes
    shown = {text.get_text() for text in axes.get_legend().texts}
    assert shown == {"ventricular fibrillation", "pause"}
    rate, _, lanes = jaxecg.plot(ARREST, FS, overview=True).axes
    (lane,) = (x for x in lanes.collections if x.get_label() == "ventricular fibrillation")
    assert lane.get_paths()[0].get_extents().intervalx == pytest.approx(
        [REST_S, REST_S + 20], abs=1
    )
    assert np.nanmin(rate.lines[0].get_ydata()) > 50
    cli("plot", folder / "in" / "only", "-o", tmp_path / "a.png", "--overview")
