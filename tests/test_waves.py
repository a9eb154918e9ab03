import numpy as np
import pytest
from helpers import FS, ecg

import jaxecg
from jaxecg.tables import WAVE_POINTS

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
