"""SDNN and RMSSD come from normal-to-normal intervals alone."""

import numpy as np
import pytest
from helpers import FS, ecg, table, write_record

import jaxecg

STEADY = ecg(120, variability=0.02)


def summary(tmp_path, x, **options):
    jaxecg.run(write_record(tmp_path / "record", x), tmp_path / "out", **options)
    return table(tmp_path / "out", "records").iloc[0]


def expected(r, is_normal):
    nn = np.diff(np.where(is_normal, r, np.nan)) * 1000 / FS
    return pytest.approx((np.nanstd(nn, ddof=1), np.sqrt(np.nanmean(np.diff(nn) ** 2))), rel=0.03)


def with_intervals(rr_s):
    """Copies of one normal beat, and their R peaks."""
    r = np.round(np.cumsum(rr_s) * FS).astype(int)
    one = ecg(1.1, noise_mv=0, rate_bpm=80)
    at = np.bincount(r, minlength=r[-1] + FS // 2)
    x = np.convolve(at, one.signal)[one.r[0] :][: len(at)]
    return x + 0.005 * np.random.default_rng(0).standard_normal(len(x)), r


@pytest.mark.parametrize("method", ["fusion", "morph"])
def test_ventricular_beats_are_left_out_but_count_for_the_heart_rate(tmp_path, method):
    made = ecg(120, variability=0.02, ectopic_share=0.12)
    row = summary(tmp_path, made.signal, method=method)
    assert (row.sdnn_ms, row.rmssd_ms) == expected(made.r, ~np.isnan(made.waves["p_on"]))
    assert row.heart_rate_bpm == pytest.approx(60 * FS / np.diff(made.r).mean(), rel=1e-3)


def test_early_beats_of_the_normal_shape_are_left_out(tmp_path):
    rr, early = np.random.default_rng(0).normal(0.85, 0.012, 140), np.arange(140) % 11 == 5
    x, r = with_intervals(rr * (1 - 0.18 * early + 0.1 * np.roll(early, 1)))
    row = summary(tmp_path, x)
    assert (row.sdnn_ms, row.rmssd_ms) == expected(r, ~early)


def test_beats_of_another_shape_are_left_out_though_they_are_hardly_early(tmp_path):
    x, odd = STEADY.signal.copy(), np.arange(len(STEADY.r)) % 9 == 2
    wide = ecg(120, variability=0.02, qrs_s=0.17, r=-1.3, s=0.2).signal
    for r in STEADY.r[odd]:
        x[r - 50 : r + 50] = wide[r - 35 : r + 65]
    row = summary(tmp_path, x)
    assert (row.sdnn_ms, row.rmssd_ms) == expected(STEADY.r, ~odd)


def test_deep_sinus_arrhythmia_is_kept(tmp_path):
    x, r = with_intervals(0.95 + 0.16 * np.sin(2 * np.pi * np.arange(120) / 5.3))
    row = summary(tmp_path, x)
    assert (row.sdnn_ms, row.rmssd_ms) == expected(r, True)


def test_a_pause_is_no_normal_interval(tmp_path):
    rr = np.random.default_rng(0).normal(0.85, 0.012, 100)
    row = summary(tmp_path, with_intervals(np.insert(rr, 50, 3.5))[0])
    assert row.usable_share == 1 and row.sdnn_ms == pytest.approx(1000 * rr.std(), rel=0.1)


@pytest.mark.parametrize("rr", [[0.55, 1.15] * 30, [0.8] * 3], ids=["bigeminy", "three beats"])
def test_too_few_normal_intervals_give_null(tmp_path, rr):
    row = summary(tmp_path, with_intervals(rr)[0])
    assert row.heart_rate_bpm == pytest.approx(60 / np.mean(rr[1:]), rel=0.01)
    assert np.isnan(row.sdnn_ms) and np.isnan(row.rmssd_ms)
