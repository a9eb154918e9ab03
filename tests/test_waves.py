import numpy as np
import pytest
from helpers import FS, ecg

import jaxecg
from jaxecg.stages.delineate.columns import WAVE_POINTS
from jaxecg.stages.delineate.consensus import global_points

ORDER = [*list(WAVE_POINTS)[:5], "r", *list(WAVE_POINTS)[5:]]
BOUNDS = ["p_on", "p_off", "qrs_on", "qrs_off", "t_off"]
HEARTS = {
    "plain": {},
    "inverted P and T": {"p": -0.14, "t": -0.3},
    "biphasic P and T": {"biphasic": 0.5},
    "140 a minute": {"rate_bpm": 140, "variability": 0.01},
    "wide": {"qrs_s": 0.13},
}


def errors_ms(table, made, name):
    assert len(table) == len(made.r)
    return (table[name] - made.waves[name])[1:-1] * 1000 / made.fs


def assert_in_order(table, length):
    points = np.stack([table[name] for name in ORDER], axis=1)
    assert not np.any(points < np.fmax.accumulate(points, axis=1))
    assert not np.any((points < 0) | (points >= length) | (points % 1 > 0))


@pytest.mark.parametrize("heart", HEARTS)
def test_bounds_are_found(heart):
    made = ecg(**HEARTS[heart])
    table = jaxecg.delineate(made.signal, FS)
    assert_in_order(table, len(made.signal))
    for name in BOUNDS:
        assert np.mean(np.abs(errors_ms(table, made, name)) <= 25) > 0.93, name


def test_another_rate_and_a_long_record():
    made = ecg(600, fs=999.99)
    table = jaxecg.delineate(-made.signal + 100, made.fs)
    for name in BOUNDS:
        assert np.abs(errors_ms(table, made, name)).mean() < 10, name


def test_absent_waves_are_absent():
    assert np.isnan(jaxecg.delineate(ecg(fibrillation=True).signal, FS)["p_on"]).mean() > 0.9
    made = ecg(120, ectopic_share=0.2)
    table, ventricular = jaxecg.delineate(made.signal, FS), np.isnan(made.waves["p_on"])
    assert np.mean(np.isnan(table["p_on"]) == ventricular) > 0.97
    assert np.isnan(table["pr_ms"][np.isnan(table["p_on"])]).all()
    assert np.isfinite(table["q"][~ventricular]).mean() > 0.9
    rs = jaxecg.delineate(ecg(q=0, s=-0.6).signal, FS)
    assert np.isnan(rs["q"]).all() and np.isfinite(rs["s"]).all()


def with_p_waves(made, onsets_s):
    """For a heart without P waves."""
    since = np.arange(len(made.signal))[:, None] / FS - onsets_s
    return made.signal + (0.15 * np.sin(since * np.pi / 0.1) * (abs(since - 0.05) < 0.05)).sum(1)


def test_flutter_and_a_standstill_have_no_p():
    made = ecg(30, p=0, rate_bpm=75, variability=0)
    sawtooth = np.interp(np.arange(len(made.signal)) / FS * 5 % 1, [0, 0.7, 1], [0.12, -0.12, 0.12])
    for x in (made.signal, made.signal + sawtooth):
        found = jaxecg.analyse(x, FS, waves=True, unit="mV")
        assert np.isfinite(found.beats["p_on"]).mean() < 0.1
        assert np.isnan([found.records["pr_ms"], found.records["p_mv"]]).all()


@pytest.mark.parametrize("pr_s", [[0.32], [0.16, 0.24, 0.29]], ids=["first degree", "Wenckebach"])
def test_p_stays_in_av_block(pr_s):
    made = ecg(30, p=0, rate_bpm=55)
    onsets = made.waves["qrs_on"] / FS - np.resize(pr_s, len(made.r))
    table = jaxecg.delineate(with_p_waves(made, onsets), FS)
    assert np.mean(np.abs(table["p_on"] / FS - onsets)[1:] < 0.025) > 0.9


def test_complete_block_has_p_waves_and_no_pr():
    made = ecg(60, p=0, rate_bpm=40, variability=0)
    onsets = np.arange(0, 60, 0.57)
    found = jaxecg.analyse(with_p_waves(made, onsets), FS, waves=True)
    p_on, qrs_on = (
        found.beats[x][np.isfinite(found.beats["p_on"])] / FS for x in ("p_on", "qrs_on")
    )
    true = onsets[np.abs(p_on[:, None] - onsets).argmin(axis=1)]
    is_right, is_clear_of_qrs = np.abs(p_on - true) < 0.025, true + 0.11 < qrs_on
    assert is_clear_of_qrs.sum() > 15 and is_right[is_clear_of_qrs].all() and is_right.mean() > 0.8
    assert np.isnan(found.records["pr_ms"][0]) and np.isfinite(found.records["qt_ms"][0])


def test_p_stays_before_ectopic_atrial_beats():
    made = ecg(120, atrial_share=0.2)
    errors = errors_ms(jaxecg.delineate(made.signal, FS), made, "p_on")
    assert np.mean(np.abs(errors[made.labels[1:-1] == "S"]) <= 25) > 0.9


def test_a_record_has_a_pr_only_if_most_beats_do():
    sinus, fibrillating = ecg(60).signal, ecg(60, fibrillation=True).signal
    records = [np.r_[sinus[: k * FS], fibrillating[k * FS :]] for k in (20, 40)]
    found = jaxecg.analyse_batch(records, FS, waves=True)
    assert np.isfinite(found.beats["pr_ms"][found.beats["record"] == 0]).sum() > 15
    assert np.isnan(found.records["pr_ms"][0])
    assert found.records["pr_ms"][1] == pytest.approx(160, abs=12)


def test_many_noisy_leads_do_not_widen_the_global_bounds():
    scatter = np.random.default_rng(0).normal(0, 3, (400, 12, 10))
    points = np.array([-70, -50, -30, -15, -9, 9, 18, 50, 90, 120]) + scatter
    rows = np.arange(400 * 12).reshape(400, 12)
    found = global_points(points.reshape(-1, 10), rows, rows >= 0, np.full(400, 64))
    assert np.mean(found[:, 6] - found[:, 3]) == pytest.approx(33, abs=1)


def test_intervals_and_amplitudes():
    made = ecg()
    table = jaxecg.delineate(1000 * made.signal, FS, unit="µV").to_pandas()
    ms = 1000 / FS
    expected = {
        "rr_ms": table.precise_s.diff() * 1000,
        "pr_ms": (table.qrs_on - table.p_on) * ms,
        "qrs_ms": (table.qrs_off - table.qrs_on) * ms,
        "qt_ms": (table.t_off - table.qrs_on) * ms,
        "qtc_bazett_ms": table.qt_ms / (table.rr_ms / 1000) ** (1 / 2),
        "qtc_fridericia_ms": table.qt_ms / (table.rr_ms / 1000) ** (1 / 3),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values)
    heights = table[["p_mv", "q_mv", "r_mv", "s_mv", "t_mv"]].median().tolist()
    assert heights == pytest.approx([0.14, -0.1, 1.1, -0.24, 0.3], abs=0.04)
    assert np.isnan(jaxecg.delineate(made.signal, FS)["r_mv"]).all()


def test_given_beats_are_kept():
    made = ecg()
    table = jaxecg.delineate(made.signal, FS, beats=made.r + 3)
    np.testing.assert_array_equal(table["r"], made.r + 3)
    assert np.abs(errors_ms(table, made, "t_off")).mean() < 10
    crowded = jaxecg.delineate(made.signal, FS, beats=[0, 1, 2, len(made.signal) - 1])
    assert_in_order(crowded, len(made.signal))
    for beats in ([5, 3], [1.5], [10**9]):
        with pytest.raises(jaxecg.JaxEcgError, match="beats"):
            jaxecg.delineate(made.signal, FS, beats=beats)


def test_a_batch_equals_single_records():
    records = [ecg(10).signal, np.zeros(900), ecg(10, rate_bpm=100).signal[200:-100], []]
    for table, x in zip(jaxecg.delineate_batch(records, FS), records, strict=True):
        alone = jaxecg.delineate(x, FS)
        for name in ORDER:
            np.testing.assert_array_equal(table[name], alone[name])
    assert jaxecg.delineate_batch([], FS) == []


def test_global_bounds_span_the_leads_and_ignore_a_dead_one():
    wide, narrow = ecg(qrs_s=0.11), ecg(qrs_s=0.09)
    noise = np.random.default_rng(0).standard_normal(len(wide.signal))
    for other in (narrow.signal, noise):
        table = jaxecg.delineate(np.stack([other, wide.signal], axis=1), FS)
        assert_in_order(table, len(noise))
        assert np.abs(errors_ms(table, wide, "qrs_on")).mean() < 6
        assert np.median(table["qrs_ms"]) >= np.median(table.leads[1]["qrs_ms"])
    assert np.isnan(table.leads[0]["qrs_on"]).all()


@pytest.mark.parametrize("method", ["dwt", "kmeans"])
def test_published_delineators(method):
    made = ecg(noise_mv=0.003)
    table = jaxecg.delineate(made.signal, FS, method)
    assert_in_order(table, len(made.signal))
    # The troughs of Q and S lie 30% of the complex from R.
    for name, way in (("q", -1), ("s", 1)):
        assert np.median(way * (table[name] - table["r"])) / FS == pytest.approx(0.027, abs=0.008)
    for name in ("qrs_on", "qrs_off"):
        assert np.median(np.abs(errors_ms(table, made, name))) < 20
    for name in ("p_peak", "t_peak"):
        if method == "dwt":
            assert np.isnan(table[name]).all()
        else:
            assert np.mean(np.abs(errors_ms(table, made, name)) < 30) > 0.85


@pytest.mark.parametrize("method", ["fusion", "dwt", "kmeans"])
def test_points_stay_in_order_in_a_mess(method):
    x = ecg(noise_mv=0.3, rate_bpm=170).signal[90:-20].copy()
    x[5000:5500], x[9000:12000] = np.nan, 0
    table = jaxecg.delineate(x, FS, method)
    assert len(table) > 50
    assert_in_order(table, len(x))


def test_a_qrs_that_the_start_cuts_has_no_intervals():
    made = ecg(20)
    found = jaxecg.delineate(made.signal[made.r[0] - round(0.03 * FS) :], FS)
    assert found["r"][0] < 0.04 * FS and np.isnan([found["qrs_ms"][0], found["qt_ms"][0]]).all()
    assert not np.isnan(found["qt_ms"][1:-1]).any()


def test_doubtful_ends_of_t_are_steadied_unless_that_is_switched_off():
    x = ecg(60, noise_mv=0.03, t=0.1).signal
    alone = jaxecg.method("fusion", t_doubt_s=1)
    steadied, own = (np.nanstd(jaxecg.delineate(x, FS, m)["qt_ms"]) for m in ("fusion", alone))
    assert steadied < 0.7 * own
