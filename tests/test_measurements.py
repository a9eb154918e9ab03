"""Median beats and what is measured on them, in twelve leads whose truth is known."""

from functools import cache

import numpy as np
import pytest
from helpers import FS
from hypothesis import given
from hypothesis import strategies as st

import jaxecg
from jaxecg.dsp.medians import median_of_rows, quantile_of_rows
from jaxecg.io.leads import STANDARD_LEADS, standard_lead
from jaxecg.stages.measure.columns import AXES, GLOBAL_INTERVALS, LEAD_HEIGHTS
from jaxecg.synthetic.ecg import Heart, coloured_noise
from jaxecg.synthetic.twelve_leads import Axes, twelve_leads

EIGHT = [0, 1, *range(6, 12)]
FIGURES = [*GLOBAL_INTERVALS, *AXES]


@cache
def made(seconds=10, axes=None, noise_mv=0.01, fs=FS, **heart):
    own = twelve_leads(seconds, fs, Heart(**heart), axes, noise_mv)
    own.signal.flags.writeable = False
    return own


def measured(signal, leads=STANDARD_LEADS, fs=FS, unit="mV", **more):
    """The record's row, the rows of its leads, and its median beat."""
    found = jaxecg.analyse_batch([signal], fs, measure=True, leads=leads, unit=unit, **more)
    by_lead = found.lead_measurements.to_pandas().set_index("lead")
    return found.measurements.to_pandas().iloc[0], by_lead, found.median_beats[0]


def true_intervals(own):
    def between(first, last):
        return np.nanmedian((own.waves[last] - own.waves[first])[own.labels == "N"]) * 1000 / own.fs

    spans = {"pr_ms": ("p_on", "qrs_on"), "qrs_ms": ("qrs_on", "qrs_off")}
    spans |= {"p_ms": ("p_on", "p_off"), "qt_ms": ("qrs_on", "t_off")}
    return {name: between(*ends) for name, ends in spans.items()}


def assert_true_intervals(row, own, within_ms=15):
    for name, value in true_intervals(own).items():
        assert row[name] == pytest.approx(value, abs=within_ms), name


def distance_from_clean(beat, **heart):
    clean = measured(made(noise_mv=0.001, **heart).signal)[2].signal
    own_time = slice(round(0.2 * FS), round(0.85 * FS))
    return np.nanmax(np.abs(beat.signal - clean)[own_time])


@given(st.integers(0, 2**32), st.sampled_from([2, 4, 16]), st.floats(0, 0.95))
def test_order_statistics_are_numpys(seed, rows, share):
    rng = np.random.default_rng(seed)
    x = rng.integers(-9, 9, (rows, 30)).astype(np.float32)
    counted = rng.random(x.shape) < np.linspace(0, 1, 30)
    columns = [np.sort(own[kept]) for own, kept in zip(x.T, counted.T, strict=True)]
    medians = [np.median(own) if len(own) else 0 for own in columns]
    np.testing.assert_array_equal(median_of_rows(x, counted), medians)
    share = round(share * 16) / 16
    quantiles = [own[int(share * len(own))] if len(own) else np.inf for own in columns]
    np.testing.assert_array_equal(quantile_of_rows(x, counted, share), quantiles)


@pytest.mark.parametrize(
    "heart",
    [
        {},
        {"rate_bpm": 42},
        {"rate_bpm": 135, "variability": 0.01},
        {"qrs_s": 0.14},
        {"pr_s": 0.3, "rate_bpm": 60},
        {"t": -0.3},
    ],
    ids=str,
)
def test_intervals(heart):
    row, leads, _ = measured(made(**heart).signal)
    assert_true_intervals(row, made(**heart))
    rr_ms = np.diff(made(**heart).r).mean() * 1000 / FS
    assert row.rr_ms == pytest.approx(rr_ms, abs=2)
    assert row.qtc_bazett_ms == pytest.approx(row.qt_ms / (row.rr_ms / 1000) ** (1 / 2))
    assert row.qtc_fridericia_ms == pytest.approx(row.qt_ms / (row.rr_ms / 1000) ** (1 / 3))
    assert row.qt_ms == pytest.approx(1000 * (row.t_off_s - row.qrs_on_s))
    assert (row.message, row.leads_left_out, set(leads.status)) == ("", "", {"ok"})


@pytest.mark.parametrize("axes", [Axes(60, -45, 100), Axes(-70, 130, -150), Axes(20, -110, 10)])
def test_axes(axes):
    row = measured(made(axes=axes).signal)[0]
    assert row[list(AXES)].tolist() == pytest.approx(axes, abs=7)


def test_heights_and_st():
    own = made(axes=Axes(0, 0, 0), noise_mv=0.003)
    beat = np.searchsorted(own.waves["qrs_on"], np.arange(len(own.signal))) - 1
    since_r_s = (np.arange(len(own.signal)) - own.r[beat]) / FS
    raised = np.interp(since_r_s, [0, 0.03, 0.13, 0.3], [0, 0.2, 0.2, 0])
    x = 1000 * (own.signal + raised[:, None] * (np.arange(12) == 8)) + 5000
    _, leads, median = measured(x, unit="uV")
    expected = [0.14, -0.1, 1.1, -0.24, 0.3, 0, 0]
    assert leads.loc["I", list(LEAD_HEIGHTS)].tolist() == pytest.approx(expected, abs=0.025)
    assert leads.loc["V3", ["st_j_mv", "st_60_mv"]].tolist() == pytest.approx([0.2, 0.2], abs=0.04)
    assert np.isnan(leads.q_mv["V1"]) and leads.t_mv["V1"] == pytest.approx(-0.09, abs=0.02)
    assert median.signal[:, 0].max() == pytest.approx(leads.r_mv["I"])
    assert (median.leads, median.units, median.fs) == (list(STANDARD_LEADS), ["mV"] * 12, FS)


def test_the_median_is_that_of_the_aligned_beats():
    own = made(noise_mv=0.003)
    row, _, beat = measured(own.signal)
    start = jaxecg.detect(own.signal, FS)[1:-1] - round(row.r_s * FS)
    beats = own.signal[start[:, None] + np.arange(round(0.85 * FS))]
    expected = np.median(beats - beats[:, [round(row.qrs_on_s * FS)]], axis=0)
    assert np.abs(beat.signal[: len(expected)] - expected)[round(0.2 * FS) :].max() < 0.04


def test_ectopic_beats_are_left_out():
    for heart in ({"ectopic_share": 0.45}, {"atrial_share": 0.4}):
        own = made(**heart)
        row, _, beat = measured(own.signal)
        assert (own.labels != "N").sum() >= 2 and 4 <= row.beats <= (own.labels == "N").sum()
        assert_true_intervals(row, own)
        assert distance_from_clean(beat) < 0.08


def test_bigeminy_gives_the_normal_beat():
    normal, wide = (
        made(rate_bpm=40, variability=0),
        made(rate_bpm=40, variability=0, qrs_s=0.16, p=0),
    )
    # It begins with the wide beat, and has no fewer of them.
    x = (normal.signal - 1.4 * np.roll(wide.signal, round(0.6 * FS), axis=0))[round(0.9 * FS) :]
    assert_true_intervals(measured(x)[0], normal)


def test_noisy_beats_wander_and_drift_leave_no_trace():
    own, rng = made(), np.random.default_rng(0)
    x = own.signal + np.linspace(0, 3, len(own.signal))[:, None]
    x += 0.15 * np.sin(2 * np.pi * 0.2 * np.arange(len(x)) / FS)[:, None]
    x[own.r[4] + 30 : own.r[4] + 120] += rng.standard_normal((90, 12)) * 0.3
    x[own.r[7] - 20 : own.r[7] + 60, 3] = np.nan
    row, leads, beat = measured(x)
    assert distance_from_clean(beat) < 0.06 and set(leads.status) == {"ok"}
    assert_true_intervals(row, own)


@pytest.mark.parametrize("hertz", [50, 60])
def test_hum_that_is_in_step_with_the_beats_is_taken_out(hertz):
    own = made(rate_bpm=60, variability=0)
    hum = 0.1 * np.sin(2 * np.pi * hertz * np.arange(len(own.signal)) / FS + 1)
    beat = measured(own.signal + hum[:, None])[2]
    assert distance_from_clean(beat, rate_bpm=60, variability=0) < 0.04


def test_fibrillation_and_a_standstill_have_no_p():
    for heart in ({"fibrillation": True}, {"p": 0}):
        row, leads, _ = measured(made(**heart).signal)
        assert (
            row[["p_ms", "pr_ms", "p_axis_deg", "p_on_s"]].isna().all() and leads.p_mv.isna().all()
        )
        assert row.message == "no P wave repeats before the QRS"
        assert row.qrs_ms == pytest.approx(90, abs=15)


@pytest.mark.parametrize(
    ("names", "lead"),
    [
        ("I i DI D1 L1 Lead_I ECG-I MDC_ECG_LEAD_I", ("I", 1)),
        ("III iii DIII d3 LeadIII AbleitungIII", ("III", 1)),
        ("aVR AVR avr ECG_aVR Lead-aVR", ("aVR", 1)),
        ("-aVR \u2212aVR Lead_-aVR aVRneg", ("aVR", -1)),
        ("V1 v1 C1 ECG.V1 V_1 V1(mV)", ("V1", 1)),
        ("MLII V4R V7 V10 Lead1 1 ECG V1-V2 IV vx", None),
    ],
)
def test_spellings(names, lead):
    assert {standard_lead(name) for name in names.split()} == {lead}


def test_order_spelling_and_gain_change_nothing():
    row, leads, beat = measured(made().signal)
    order = [4, 0, 3, 1, 5, 2, 11, 10, 9, 8, 7, 6]
    names = [f"Lead {STANDARD_LEADS[k].upper()}".replace("AVR", "-aVR") for k in order]
    x = made().signal[:, order] * [1, 1000, -1, *[1] * 9]
    other, other_leads, other_beat = measured(x, names, unit=["mV", "uV", *["mV"] * 10])
    assert other[FIGURES].tolist() == pytest.approx(row[FIGURES].tolist(), abs=2)
    assert other_beat.leads == other_leads.index.tolist() == beat.leads
    np.testing.assert_allclose(other_leads.r_mv, leads.r_mv, atol=0.02)


def test_eight_stored_leads_give_twelve():
    row, leads, beat = measured(made().signal)
    eight, eight_leads, eight_beat = measured(
        made().signal[:, EIGHT], np.array(STANDARD_LEADS)[EIGHT]
    )
    assert eight_leads.status.tolist() == ["ok"] * 2 + ["derived"] * 4 + ["ok"] * 6
    assert eight[FIGURES].tolist() == pytest.approx(row[FIGURES].tolist(), abs=3)
    np.testing.assert_allclose(eight_leads.t_mv, leads.t_mv, atol=0.02)
    assert np.abs(eight_beat.signal - beat.signal)[: round(0.85 * FS)].max() < 0.05


def test_fewer_leads_give_what_they_can():
    x = made().signal
    row, leads, _ = measured(x[:, [5, 0]], ["aVF", "I"])
    assert leads.index.tolist() == list(STANDARD_LEADS[:6])
    assert row[list(AXES)].tolist() == pytest.approx(Axes(), abs=7)
    for signal, names, listed in (
        (x[:, [10, 1]], ["V5", "II"], ["II", "V5"]),
        (x[:, [1, 1]], ["II", "ii"], ["II", "ii"]),
        (x[:, 1], "MLII", ["MLII"]),
        (x, None, list(map(str, range(12)))),
    ):
        row, leads, _ = measured(signal, names)
        assert row[list(AXES)].isna().all() and "two sound limb leads" in row.message
        assert leads.index.tolist() == listed and leads.r_mv.notna().all()
        assert_true_intervals(row, made(), within_ms=20)


def test_without_a_unit_there_are_no_heights():
    row, leads, beat = measured(made().signal * 1e-6, unit=None)
    assert leads[list(LEAD_HEIGHTS)].isna().all(axis=None) and beat.units == [""] * 12
    assert row.message == "heights need a voltage unit"
    assert row[list(AXES)].tolist() == pytest.approx(Axes(), abs=7)


def test_dead_and_noisy_leads_are_left_out_and_named():
    x, rng = made().signal.copy(), np.random.default_rng(0)
    x[:, 0], x[:, 6], x[FS * 2 :, 7] = 0, np.nan, 0.4
    x[:, 2] += 2 * coloured_noise(rng, len(x), FS, 1, 40)
    x[:, 11] = 0.05 * rng.standard_normal(len(x))
    row, leads, beat = measured(x)
    expected = {"I": "flat", "III": "noisy", "V1": "flat", "V2": "flat", "V6": "noisy"}
    assert leads.status[leads.status != "ok"].to_dict() == expected
    assert row.leads_left_out == "I,III,V1,V2,V6"
    assert np.isnan(beat.signal).all(axis=0).tolist() == [k in expected for k in STANDARD_LEADS]
    assert leads.loc[list(expected), list(LEAD_HEIGHTS)].isna().all(axis=None)
    assert_true_intervals(row, made())
    assert row[list(AXES)].tolist() == pytest.approx(Axes(), abs=7)


def test_no_axis_comes_from_limb_leads_that_cannot_be_right():
    x = made().signal.copy()
    x[:, :6] = x[:, [1]] * [0, 1, 1, -0.5, -0.5, 1]
    row = measured(x)[0]
    assert row[list(AXES)].isna().all() and row.leads_left_out == "I"
    row, leads, _ = measured(x[:, EIGHT], np.array(STANDARD_LEADS)[EIGHT])
    assert row[list(AXES)].isna().all() and set(leads.status.iloc[2:6]) == {"underivable"}
    row = measured(made().signal[:, [2, 3, 0, 1, 4, 5, *range(6, 12)]])[0]
    assert row[list(AXES)].isna().all() and "Einthoven" in row.message


def test_a_long_record_has_the_median_of_its_usual_beats():
    usual, fast = made(240, ectopic_share=0.1), made(60, rate_bpm=130, qrs_s=0.14)
    x = np.vstack([fast.signal, usual.signal])
    x[100 * FS : 130 * FS] = np.random.default_rng(0).standard_normal((30 * FS, 12))
    x[150 * FS : 200 * FS, 8] = 0
    row, leads, beat = measured(x)
    assert row.beats > 80 and set(leads.status) == {"ok"}
    assert row.rr_ms == pytest.approx(60_000 / 70, rel=0.02)
    assert_true_intervals(row, usual)
    assert distance_from_clean(beat) < 0.06


def test_a_mouse_is_measured_at_its_own_pace():
    human = measured(made().signal)[0]
    mouse = measured(made().signal, fs=6 * FS, time_scale=6)[0]
    lengths = ["pr_ms", "qrs_ms", "qt_ms", "rr_ms"]
    assert (6 * mouse[lengths]).tolist() == pytest.approx(human[lengths].tolist(), abs=0.1)


def test_a_batch_equals_single_records_and_says_why_it_has_no_figure():
    x = made().signal
    records = [
        x,
        np.zeros((3600, 12)),
        made(25).signal,
        x[: 2 * FS],
        made(rate_bpm=42).signal,
        x[:0],
    ]
    asked = {"measure": True, "leads": STANDARD_LEADS, "unit": "mV"}
    found = jaxecg.analyse_batch(records, FS, **asked)
    rows = found.measurements.to_pandas()
    assert [beat is not None for beat in found.median_beats] == rows.qrs_ms.notna().tolist()
    assert rows.qrs_ms.notna().tolist() == [True, False, True, False, True, False]
    assert "looks like an ECG" in rows.message[1] and "fewer than 3" in rows.message[3]
    for number in (0, 2):
        alone = jaxecg.analyse(records[number], FS, **asked).measurements.to_pandas()
        np.testing.assert_allclose(alone[FIGURES].iloc[0], rows[FIGURES].iloc[number], atol=0.01)
    assert len(jaxecg.analyse_batch([], FS, measure=True).measurements) == 0
