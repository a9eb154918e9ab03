"""Each kind of signal gives the beats of the clean record, outside the damaged span."""

import numpy as np
import pandas as pd
import pytest
import wfdb
from helpers import FS, METHODS, PUBLISHED, assert_same_beats, ecg

import jaxecg
from jaxecg.evaluation.matching import Score, score_points

SECONDS = 120


@pytest.fixture(params=["synthetic", "mitdb 100", "mitdb 119"])
def clean(request, data):
    if request.param == "synthetic":
        x = ecg(SECONDS, ectopic_share=0.1).signal
    else:
        record = data("mitdb") / request.param.split()[1]
        x = wfdb.rdrecord(str(record), sampfrom=FS * 60, sampto=FS * (60 + SECONDS)).p_signal[:, 0]
    r = jaxecg.detect(x, FS)
    assert len(r) > 120
    return x, r


def replaced(x, start, stop, value):
    x = x.copy()
    x[round(start * FS) : round(stop * FS)] = value
    return x


def with_gain(x, factor):
    return (x - np.median(x)) * np.where(np.arange(len(x)) < 60 * FS, 1, factor)


def hum(hertz, seconds=SECONDS):
    return np.sin(2 * np.pi * hertz * np.arange(seconds * FS) / FS)


def pulse_wave(rate_bpm):
    """A plethysmogram: a systolic wave and a dicrotic one, with breathing and a little noise."""
    t = np.arange(SECONDS * FS) / FS
    phase = (t * rate_bpm / 60 + 0.05 * np.sin(1.5 * t)) % 1
    waves = [(0.22, 0.085, 1), (0.36, 0.1, 0.4), (0.6, 0.11, 0.35)]
    x = sum(height * np.exp(-(((phase - at) / width) ** 2) / 2) for at, width, height in waves)
    return x + 0.1 * np.sin(1.5 * t) + 0.003 * np.random.default_rng(0).standard_normal(len(t))


SAME_SIGNAL = {
    "inverted": lambda x: -x,
    "volts": lambda x: x * 1e-3,
    "microvolts": lambda x: x * 1e3,
    "24-bit counts": lambda x: np.round(x * 400 + 8_000_000).astype(np.int32),
    "int8": lambda x: np.round(x / np.abs(x).max() * 127).astype(np.int8),
    "uint8": lambda x: np.round(x / np.abs(x).max() * 127 + 128).astype(np.uint8),
    "int16": lambda x: np.round(x / np.abs(x).max() * 32767).astype(np.int16),
    "big-endian uint16": lambda x: np.round(x * 200 + 60_000).astype(">u2"),
    "uint64": lambda x: np.round(x * 1000 + 2**40).astype(np.uint64),
    "float16": lambda x: x.astype(np.float16),
    "float32": lambda x: x.astype(np.float32),
    "long double": lambda x: x.astype(np.longdouble),
    "list": lambda x: x.tolist(),
    "series": lambda x: pd.Series(x, index=np.arange(len(x))[::-1]),
    "nullable series": lambda x: pd.Series(x, dtype="Float64"),
}
#: The change, and the seconds in which nothing counts.
DAMAGE = {
    "one NaN": (lambda x: replaced(x, 30, 30 + 1 / FS, np.nan), (0, 0)),
    "seconds of NaN": (lambda x: replaced(x, 30, 37, np.nan), (29.9, 37.1)),
    "infinities": (lambda x: replaced(replaced(x, 30, 31, np.inf), 31, 32, -np.inf), (29.9, 32.1)),
    "a fill value": (lambda x: replaced(x, 30, 32, 9.97e36), (29.9, 32.1)),
    "flat start": (lambda x: replaced(x, 0, 45, 0), (44.9, 45.1)),
    "at the rail": (lambda x: replaced(x, 40, 70, 10), (39.8, 70.2)),
    "huge artefact": (lambda x: replaced(x, 1, 1.5, 300 * hum(9)[: FS // 2]), (0, 3.5)),
    "tenfold fall": (lambda x: with_gain(x, 0.1), (59.9, 63)),
    "tenfold rise": (lambda x: with_gain(x, 10), (59.9, 63)),
    "50 Hz": (lambda x: x + 1.5 * hum(50), (0, 0)),
    "60 Hz": (lambda x: x + 1.5 * hum(60), (0, 0)),
}
NO_HEART = {
    "zeros": np.zeros(SECONDS * FS),
    "flat": np.full(SECONDS * FS, 1234.5),
    "NaN": np.full(SECONDS * FS, np.nan),
    "white noise": np.random.default_rng(0).standard_normal(30 * SECONDS * FS),
    "50 Hz": hum(50),
    "60 Hz": hum(60),
    "slow pulse": pulse_wave(55),
    "quick pulse": pulse_wave(110),
    "empty": np.empty(0),
    "one sample": np.ones(1),
}


@pytest.mark.parametrize("kind", SAME_SIGNAL)
def test_unit_type_and_polarity_do_not_matter(clean, kind):
    x, r = clean
    assert_same_beats(jaxecg.detect(SAME_SIGNAL[kind](x), FS), r, within_s=0.012)


@pytest.mark.parametrize("kind", DAMAGE)
def test_damage_stays_local(clean, kind):
    (x, r), (change, span) = clean, DAMAGE[kind]
    expected = r[r > 45 * FS] if kind == "flat start" else r
    assert_same_beats(jaxecg.detect(change(x), FS), expected, outside=span)


@pytest.mark.parametrize("kind", ["seconds of NaN", "at the rail"])
def test_lost_signal_is_unusable_and_has_no_beats(clean, kind):
    change, (start, stop) = DAMAGE[kind]
    found = jaxecg.assess(change(clean[0]), FS)
    ((first, last),) = found.unusable / FS
    assert not np.any((found.r > (start + 0.4) * FS) & (found.r < (stop - 0.4) * FS))
    assert (first, last) == pytest.approx((start, stop), abs=3)
    assert found.usable_share == pytest.approx(1 - (last - first) / SECONDS, abs=0.01)


@pytest.mark.parametrize("before_r_s", [[0.2], [0.05], [0.2, 0.05]], ids=["A", "V", "AV"])
def test_pacing_spikes_are_no_beats(clean, before_r_s):
    x, r = clean[0].copy(), clean[1]
    for seconds in before_r_s:
        x[r[r > FS] - round(seconds * FS)] += 4
    assert_same_beats(jaxecg.detect(x, FS), r, within_s=0.06)


@pytest.mark.parametrize("t", [1.2, 1.6, -1.6])
def test_t_waves_taller_than_r(t):
    made = ecg(t=t, r=1.0)
    assert_same_beats(jaxecg.detect(made.signal, FS), made.r)


@pytest.mark.parametrize("qrs_s", [0.08, 0.16])
@pytest.mark.parametrize("rate", [25, 40, 100, 160, 200, 250])
def test_slow_and_fast_rhythms(rate, qrs_s):
    made = ecg(rate_bpm=rate, qrs_s=qrs_s, variability=0.02)
    assert_same_beats(jaxecg.detect(made.signal, FS), made.r)


def test_no_beat_is_invented_in_a_pause(clean):
    x, r = clean
    cut = r[50] + round(0.7 * (r[51] - r[50]))
    pause = x[cut] + 0.012 * np.random.default_rng(0).standard_normal(8 * FS)
    assert_same_beats(jaxecg.detect(np.insert(x, cut, pause), FS), r + 8 * FS * (r > cut))


def test_two_seconds(clean):
    x, r = clean
    for start in r[5:100:10] - FS // 4:
        inside = r[(r >= start) & (r < start + 2 * FS)] - start
        found = jaxecg.detect(x[start : start + 2 * FS], FS)
        assert_same_beats(found, inside, outside=(1.92, 2))


def test_a_beat_80_ms_from_either_end(clean):
    (x, r), edge = clean, round(0.08 * FS)
    for k in range(3, 90, 7):
        found = jaxecg.detect(x[r[k] - edge : r[k + 12] + edge], FS)
        assert_same_beats(found, r[k : k + 13] - r[k] + edge)


@pytest.mark.parametrize("fs", [50, 64, 130, 513.6, 999.99, 8000])
def test_rates(fs):
    made = ecg(fs=fs, ectopic_share=0.1)
    found = jaxecg.detect(made.signal, fs)
    assert_same_beats(found, made.r, fs)
    assert np.median(np.abs(found - made.r)) / fs <= 0.002


def test_a_mouse():
    made = ecg(rate_bpm=100)
    found = jaxecg.detect(made.signal, 6 * FS, time_scale=6)
    assert 60 * 6 * FS / np.median(np.diff(found)) == pytest.approx(600, rel=0.03)
    assert_same_beats(found, made.r)


@pytest.mark.parametrize("kind", NO_HEART)
def test_no_heart_no_beats(kind):
    found = jaxecg.assess(NO_HEART[kind], FS)
    assert (found.status, len(found.r), found.usable_share) == ("no_ecg", 0, 0)
    assert found.r.dtype == np.int64


def test_a_chance_bump_in_a_strip_of_noise_is_no_heart():
    strips = np.random.default_rng(2).standard_normal((2000, 10 * FS))
    assert sum(len(r) > 0 for r in jaxecg.detect_batch(strips, FS)) <= 2


def test_a_strip_with_only_three_clean_beats_keeps_them():
    made = ecg(10, rate_bpm=18)
    assert_same_beats(jaxecg.detect(made.signal, FS), made.r)


def test_a_complex_that_the_end_cuts_leaves_the_strip_usable():
    made = ecg(rate_bpm=50)
    for stop in made.r[12:40] + np.arange(-14, 14):
        assert jaxecg.assess(made.signal[stop - 10 * FS : stop], FS).usable_share == 1


@pytest.mark.parametrize("seed", [0, 3, 4])
def test_a_p_wave_whose_complex_lies_beyond_the_end_leaves_the_strip_usable(seed):
    made = ecg(rate_bpm=50, seed=seed)
    stops = (made.r[12:40, None] - np.arange(4, 20)).ravel()
    found = jaxecg.analyse_batch([made.signal[stop - 10 * FS : stop] for stop in stops], FS)
    assert (found.records["usable_share"] == 1).all()


def test_hours_of_noise_have_no_beats_but_seconds_of_ecg_in_them_do():
    noise = np.random.default_rng(1).standard_normal(6 * 3600 * FS)
    assert len(jaxecg.detect(noise, FS)) == 0
    noise[: 10 * FS] = 10 * ecg(10).signal
    assert_same_beats(jaxecg.detect(noise, FS), ecg(10).r, outside=(10, np.inf))


@pytest.mark.parametrize("rate", [55, 80, 130])
def test_complexes_that_repeat_are_found_in_a_noisy_strip(rate):
    strips = [ecg(10, seed=k, noise_mv=0.22, rate_bpm=rate, variability=0.02) for k in range(20)]
    found = jaxecg.detect_batch([made.signal for made in strips], FS)
    scores = [score_points(made.r, r, FS) for made, r in zip(strips, found, strict=True)]
    assert all(map(len, found)) and Score.pooled(scores).figures()["f1"] > 97


def test_confidence_falls_in_noise():
    made = ecg(SECONDS)
    noise = ecg(SECONDS, noise_mv=0.4).signal
    found = jaxecg.assess(np.where(np.arange(len(noise)) < 60 * FS, made.signal, noise), FS)
    first = found.r < 58 * FS
    assert found.confidence[first].min() > 0.95
    assert found.confidence[~first].mean() < found.confidence[first].mean() - 0.02


@pytest.mark.parametrize("fallen", [0.0, np.nan, "noise"])
@pytest.mark.parametrize("lead", [0, 1])
def test_a_lead_may_fall_off(lead, fallen):
    made = ecg(SECONDS)
    x = np.stack([made.signal, -0.6 * ecg(SECONDS, t=-0.2, s=-0.6).signal], axis=1)
    x[40 * FS :, lead] = NO_HEART["white noise"][: 80 * FS] if fallen == "noise" else fallen
    found = jaxecg.assess(x, FS)
    assert_same_beats(found.r, made.r, outside=(39.9, 40.1))
    assert found.usable_share > 0.95


@pytest.mark.parametrize("method", PUBLISHED)
def test_published_methods_share_units_polarity_and_gaps(method):
    made = ecg(SECONDS, ectopic_share=0.1)
    for change in SAME_SIGNAL.values():
        assert_same_beats(jaxecg.detect(change(made.signal), FS, method), made.r)
    for kind in ("one NaN", "seconds of NaN", "infinities"):
        change, (start, stop) = DAMAGE[kind]
        found = jaxecg.detect(change(made.signal), FS, method)
        assert_same_beats(found, made.r, outside=(start - 0.5, stop + 0.5))
    for kind in ("zeros", "flat", "NaN", "empty", "one sample"):
        assert len(jaxecg.detect(NO_HEART[kind], FS, method)) == 0


@pytest.mark.parametrize("method", METHODS)
def test_any_signal_gives_ordered_beats_inside_it(method):
    x = ecg(SECONDS).signal
    signals = [change(x) for change, _ in DAMAGE.values()] + list(NO_HEART.values())
    signals += [x[:n] for n in (2, 63, 64, 65, 2 * FS)] + [x * 1e-30, x * 1e14, x * 1e300]
    for signal in signals:
        r = jaxecg.detect(signal, FS, method)
        assert np.all(np.diff(r, prepend=-1, append=len(signal)) > 0)
