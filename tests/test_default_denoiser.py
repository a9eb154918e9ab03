"""The denoiser `fusion`: what it removes, and that it neither invents nor erases."""

import jax
import numpy as np
import pytest
from helpers import FS, cli, ecg, write_record
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import jaxecg
from benchmarks.noisy_excerpts import band_pass, high_pass
from jaxecg.dsp.frames import analyse, hann, synthesise
from jaxecg.io.weights import load_weights
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.denoising.baseline import high_passed
from jaxecg.methods.denoising.template import RATE, BeatRows, running_template
from jaxecg.synthetic.ecg import coloured_noise

BANDS_HZ = {"wander": (0.05, 0.7), "motion": (0.5, 8), "muscle": (10, 120), "white": (1e-3, 1e4)}
INNER = slice(2 * FS, -2 * FS)


def noise(kind, n=30 * FS, seed=0, fs=FS):
    return coloured_noise(np.random.default_rng(seed), n, fs, *BANDS_HZ[kind])


def in_noise(x, kind, db, fs=FS, seed=0):
    """The high-passed signal, and the same with noise."""
    clean = high_pass(x, fs)
    return clean, clean + noise(kind, len(x), seed, fs) * clean.std() * 10 ** (-db / 20)


def inner_beats(made):
    return (made.r > 2 * made.fs) & (made.r < len(made.signal) - 2 * made.fs)


@pytest.mark.parametrize(
    ("kind", "at_0_db", "at_12_db"),
    [("wander", 1, 0), ("muscle", 4, 1), ("motion", 5, 1), ("white", 4, 1)],
)
def test_it_beats_the_band_pass(kind, at_0_db, at_12_db):
    for db, least in ((0, at_0_db), (12, at_12_db)):
        clean, noisy = in_noise(ecg(30, ectopic_share=0.05).signal, kind, db)
        own, plain = (
            jaxecg.snr(clean[INNER], f(noisy, FS)[INNER]) for f in (jaxecg.denoise, band_pass)
        )
        assert own > plain + least


@pytest.mark.parametrize(("fs", "time_scale"), [(60, 1), (128, 1), (1000, 1), (6 * FS, 6)])
def test_at_other_rates_too(fs, time_scale):
    rate = fs // time_scale
    clean, noisy = in_noise(ecg(30, rate).signal, "white", 3, rate)
    found, inner = jaxecg.denoise(noisy, fs, time_scale=time_scale), slice(2 * rate, -2 * rate)
    assert jaxecg.snr(clean[inner], found[inner]) > (10 if rate < 100 else 13)


@pytest.mark.parametrize(
    ("fs", "hertz", "least_db"),
    [
        (FS, 50, 35),
        (FS, 60, 35),
        (FS, 49.6, 35),
        (128, 50, 25),
        (128, 60, 25),
        (1000, 60, 35),
        (1000, 150, 15),
    ],
)
def test_hum_is_removed(fs, hertz, least_db):
    x = ecg(30, fs).signal
    hum = 0.3 * np.sin(2 * np.pi * hertz * np.arange(len(x)) / fs)
    left = (jaxecg.denoise(x + hum, fs) - jaxecg.denoise(x, fs))[2 * fs : -2 * fs]
    assert 20 * np.log10(hum.std() / left.std()) > least_db


@pytest.mark.parametrize(
    "heart",
    [
        {},
        {"rate_bpm": 40, "qrs_s": 0.07},
        {"rate_bpm": 180},
        {"ectopic_share": 0.2},
        {"fibrillation": True},
    ],
    ids=str,
)
def test_a_clean_record_keeps_r_and_st(heart):
    made = ecg(30, noise_mv=0.003, **heart)
    found, expected = jaxecg.denoise(made.signal, FS), high_pass(made.signal, FS)
    r, change = made.r[inner_beats(made)], found - expected
    np.testing.assert_allclose(found[r], expected[r], rtol=0.03)
    assert np.abs(change[r + round(0.1 * FS)] - change[r - round(0.07 * FS)]).max() < 0.02


def test_a_depression_of_st_in_a_few_beats_stays():
    made = ecg(30, noise_mv=0.003)
    x, r = made.signal.copy(), made.r[15:18]
    x[r[:, None] + np.arange(15, 75)] -= 0.1 * signal.windows.tukey(60)
    change = jaxecg.denoise(x, FS) - high_pass(x, FS)
    assert np.abs(change[r + 40] - change[r - 25]).max() < 0.02


@pytest.mark.parametrize("kind", ["muscle", "motion", "white"])
def test_a_lone_ectopic_beat_keeps_its_shape(kind):
    made = ecg(30, seed=1, ectopic_share=0.05)
    clean, noisy = in_noise(made.signal, kind, 6)
    found, r = jaxecg.denoise(noisy, FS), made.r[(made.labels == "V") & inner_beats(made)]
    assert 1 <= len(r) <= 2
    for beat in r[:, None] + np.arange(-40, 140):
        assert np.corrcoef(found[beat], clean[beat])[0, 1] > 0.97
        assert np.ptp(found[beat]) == pytest.approx(np.ptp(clean[beat]), rel=0.15)


def p_height(x, r):
    """The mean over these beats, in mV, at the time of the synthetic P wave."""
    peak = r + round(np.median(ecg(30).waves["p_peak"] - ecg(30).r))
    return np.mean(x[peak] - (x[peak - 25] + x[peak + 22]) / 2)


@pytest.mark.parametrize("kind", ["muscle", "motion", "white"])
def test_fibrillation_gains_no_p_wave(kind):
    made = ecg(30, fibrillation=True)
    clean, noisy = in_noise(made.signal, kind, 6)
    found, r = jaxecg.denoise(noisy, FS), made.r[inner_beats(made)]
    # With the noise inverted too, what stays of it cancels, and what was invented does not.
    mean = (found + jaxecg.denoise(2 * clean - noisy, FS)) / 2
    assert abs(p_height(mean - clean, r)) < 0.015 < 0.12 < p_height(ecg(30).signal, ecg(30).r[1:])
    assert np.mean(jaxecg.delineate(found, FS, beats=r)["p_peak"] >= 0) < 0.1


def test_nor_does_it_borrow_one_from_the_sinus_beats_before():
    sinus, fibrillation = ecg(30), ecg(30, seed=1, fibrillation=True)
    end, start = sinus.r[15] + 180, fibrillation.r[16] + 180
    x = np.concatenate([sinus.signal[:end], fibrillation.signal[start:]])
    clean, noisy = in_noise(x, "white", 12)
    assert (
        abs(p_height(jaxecg.denoise(noisy, FS) - clean, fibrillation.r[17:22] - start + end))
        < 0.025
    )


def test_flutter_waves_stay():
    made = ecg(30, p=0, variability=0.2)
    flutter = 0.1 * signal.sawtooth(2 * np.pi * 4.7 * np.arange(len(made.signal)) / FS, 0.3)
    kept = jaxecg.denoise(made.signal + flutter, FS) - high_pass(made.signal, FS)
    assert jaxecg.snr(flutter[INNER], kept[INNER]) > 12


@pytest.mark.parametrize("kind", BANDS_HZ)
def test_noise_gains_no_beat(kind):
    alone = [jaxecg.denoise(noise(kind, seed=seed), FS) for seed in range(20)]
    assert [len(jaxecg.detect(x, FS)) for x in alone] == [0] * len(alone)


@pytest.mark.parametrize("kind", ["muscle", "motion", "white"])
def test_nor_does_a_pause_in_noise(kind):
    made = ecg(30, pause_s=5)
    last = np.diff(made.r).argmax()
    pause = slice(made.r[last] + FS // 2, made.r[last + 1] - FS // 3)
    for seed in range(5):
        clean, noisy = in_noise(made.signal, kind, 6, seed=seed)
        assert np.abs(jaxecg.denoise(noisy, FS)[pause]).max() < 0.3 * clean.max()


def test_a_long_record_shows_no_cuts():
    _, noisy = in_noise(ecg(320, ectopic_share=0.05).signal, "motion", 6)
    whole = jax.jit(lambda x: jaxecg.device.denoise(x, FS))(noisy)
    np.testing.assert_allclose(jaxecg.denoise(noisy, FS), whole, atol=2e-3)


def test_the_signal_beside_a_gap_stays():
    clean, x = high_pass(ecg(30).signal, FS), ecg(30).signal + 7
    x[3000:3004] = x[5000:6500] = np.nan
    x[5000:] -= 5
    found = jaxecg.denoise(x, FS)
    np.testing.assert_array_equal(np.isnan(found), np.isnan(x))
    assert np.nanmax(np.abs(found - clean)[:5000]) < 0.1


@pytest.mark.parametrize(
    "x", [np.full(3600, 3.0), np.ones(1), np.arange(40.0), np.full(500, np.nan)]
)
def test_what_is_no_ecg_stays_finite(x):
    found = jaxecg.denoise(x, FS)
    np.testing.assert_array_equal(np.isfinite(found), np.isfinite(x))
    assert not (np.abs(found) > np.ptp(x) + 1e-4).any()


@settings(max_examples=10)
@given(st.floats(-9, 9), st.sampled_from([-1, 1]), st.floats(-1000, 1000))
def test_unit_polarity_and_offset_do_not_matter(exponent, sign, offset):
    x, gain = in_noise(ecg(30).signal, "muscle", 6)[1], sign * 10**exponent
    found = jaxecg.denoise(gain * (x + offset), FS) / gain
    np.testing.assert_allclose(found, jaxecg.denoise(x, FS), atol=2e-3)


def test_a_run_denoises_each_lead_as_the_function_does(tmp_path):
    x = np.stack([in_noise(ecg(30).signal, kind, 6)[1] for kind in ("muscle", "motion")], axis=1)
    path = write_record(tmp_path / "a", x)
    cli(
        "run",
        path,
        "-o",
        tmp_path / "out",
        "--lead",
        "all",
        "--denoise",
        "fusion",
        "--set",
        "threshold=0.5",
    )
    expected = [jaxecg.denoise(lead, FS) for lead in jaxecg.read(path).signal.T]
    np.testing.assert_allclose(
        jaxecg.read(tmp_path / "out" / "denoised").signal.T, expected, atol=1e-3
    )


def test_the_high_pass_is_scipy_s():
    x = (ecg(40).signal + noise("wander", 40 * FS))[: 192 * 64].astype(np.float32)
    found = jax.jit(lambda tile: high_passed(tile, 0.5))(Tile(x, np.ones(192, bool))).samples
    np.testing.assert_allclose(
        found[5 * FS : -5 * FS], high_pass(x, FS)[5 * FS : -5 * FS], atol=0.02
    )


def test_the_template_of_equal_beats_is_those_beats_between_the_samples_too():
    rows, time = 64, np.arange(128 * RATE)
    at = np.arange(100, len(time) - 150, 107.37)
    x = np.exp(-(((time[:, None] - at) / 3) ** 2)).sum(axis=1, dtype=np.float32)
    row, place = np.divmod(at, 2 * RATE)
    present, places = np.isin(np.arange(rows), row), np.zeros(rows, np.float32)
    places[present] = place
    beats = BeatRows(present, places, np.float32(present))
    found = jax.jit(lambda x: running_template(load_weights("denoiser"), x, beats, 10.0))(x)
    np.testing.assert_allclose(found.samples, x, atol=0.04)


@pytest.mark.parametrize("span", [2, 3])
def test_frames_add_up_to_their_signal(span):
    hops = np.random.default_rng(0).standard_normal((9, 4), np.float32)
    basis = np.eye(4 * span, dtype=np.float32).reshape(span, 4, -1) * np.sqrt(hann(span, 4))
    rebuilt = synthesise(analyse(hops, basis), basis)
    np.testing.assert_allclose(rebuilt[1:-1], span / 2 * hops[1:-1], atol=1e-5)
