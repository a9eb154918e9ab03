"""Beats of one shape are marked at one point of the complex, to a fraction of a sample."""

import jax
import numpy as np
import pytest
from helpers import FS, PUBLISHED, ecg, find_beats

import jaxecg
from jaxecg.engine.arrays import as_waveform
from jaxecg.engine.options import ONE_SHAPE, Options

FINE = 10


def between_samples(seconds, **heart):
    """A signal at FS whose beats fall anywhere between its samples, and their times."""
    made = ecg(seconds, FINE * FS, **heart)
    return made.signal[::FINE], made.r / (FINE * FS)


def rs_lead(seconds, period_s, swing=0.3):
    """R and S of a size, of which now the one and now the other is the taller."""
    (tall_r, beats), (deep_s, _) = (
        between_samples(seconds, q=0, r=0.8 * (1 + k), s=-0.8 * (1 - k)) for k in (swing, -swing)
    )
    share = (1 + np.sin(2 * np.pi * np.arange(len(tall_r)) / FS / period_s)) / 2
    return share * tall_r + (1 - share) * deep_s, beats


def spread_ms(found_s, true_s):
    assert len(found_s) == len(true_s)
    return 1000 * np.ptp(found_s - true_s)


def test_precise_times_are_finer_than_the_samples():
    x, beats = between_samples(60)
    found = jaxecg.assess(x, FS)
    assert spread_ms(found.precise_s, beats) < 1 < 2.5 < spread_ms(found.r / FS, beats)
    assert np.abs(found.precise_s * FS - found.r).max() <= 0.5
    np.testing.assert_array_equal(jaxecg.delineate(x, FS)["precise_s"], found.precise_s)


@pytest.mark.parametrize("method", PUBLISHED)
def test_the_published_methods_have_precise_times_too(method):
    x, beats = between_samples(60, noise_mv=0.002)
    found = jaxecg.assess(x, FS, method)
    assert spread_ms(found.precise_s, beats) < 1
    np.testing.assert_array_equal(np.round(found.precise_s * FS), found.r)


def test_given_beats_keep_their_samples():
    made = ecg()
    table = jaxecg.delineate(made.signal, FS, beats=made.r + 2)
    np.testing.assert_array_equal(table["precise_s"], (made.r + 2) / FS)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("seconds", "period_s"), [(10, 4), (60, 4), (600, 400)], ids=["strip", "breath", "posture"]
)
def test_the_mark_does_not_jump_between_r_and_s(seconds, period_s, sign):
    x, beats = rs_lead(seconds, period_s)
    # R and S are 27 ms apart.
    assert spread_ms(jaxecg.assess(sign * x, FS).precise_s, beats) < 5


def test_a_beat_of_another_shape_keeps_its_own_peak():
    x, beats = between_samples(120, ectopic_share=0.2)
    assert np.abs(jaxecg.assess(x, FS).precise_s - beats).max() < 0.004


@pytest.mark.parametrize("lost", [np.nan, 0.0])
def test_the_mark_stays_when_its_lead_falls_off(lost):
    first, beats = between_samples(120)
    x = np.stack([first, np.roll(between_samples(120, r=0.3, s=-1.2)[0], 3)], axis=1)
    x[round((beats[50] + 0.5) * FS) : round((beats[90] + 0.5) * FS), 0] = lost
    assert spread_ms(jaxecg.assess(x, FS).precise_s, beats) < 3


@pytest.mark.parametrize("leads", [1, 2])
def test_cuts_and_neighbours_do_not_move_the_marks(leads):
    x = rs_lead(600, 400)[0] + 0.04 * np.random.default_rng(0).standard_normal(600 * FS)
    if leads == 2:
        x = np.stack(
            [np.where(np.arange(len(x)) // (50 * FS) == 4, np.nan, x), x[::-1] / 99 - x], 1
        )
    (cut,) = find_beats([as_waveform(x, FS)], "fusion", ONE_SHAPE)
    waveforms = [as_waveform(own, FS) for own in (-x[::-1], x, x[: 30 * FS])]
    whole = find_beats(waveforms, "fusion", Options(tile_slots=(3584,)))[1]
    assert len(cut.r) > 690
    np.testing.assert_allclose(cut.r + cut.fraction, whole.r + whole.fraction, rtol=0, atol=0.01)


def test_the_device_layer_settles_on_the_same_deflection():
    x = rs_lead(60, 40)[0]
    beats = jax.jit(lambda x: jaxecg.device.detect(x, FS))(x)
    np.testing.assert_array_equal(beats.r[: beats.count], jaxecg.detect(x, FS))
