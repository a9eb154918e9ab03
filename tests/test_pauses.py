"""A heart that rests has a long RR interval, and a recorder that repeats one value has a gap."""

import numpy as np
import pytest
from arrested import MADE, REST, faint_noise, p_waves_alone, with_inserted
from helpers import FS, METHODS, assert_same_beats, ecg

import jaxecg


@pytest.mark.parametrize(
    ("seconds", "silence"),
    [*((k, faint_noise) for k in (2, 5, 9, 20)), *((k, p_waves_alone) for k in (2, 5))],
)
def test_a_pause_is_usable_and_has_its_interval(seconds, silence):
    x = with_inserted(silence(seconds))
    assert jaxecg.assess(x, FS).usable_share == 1
    expected = (np.diff(MADE.r) / FS + seconds * (np.arange(len(MADE.r) - 1) == 40)) * 1000
    np.testing.assert_allclose(jaxecg.delineate(x, FS)["rr_ms"][1:], expected, atol=4)


@pytest.mark.parametrize("seconds", [9, 12])
def test_p_waves_in_a_long_standstill_do_not_pass_for_a_rhythm(seconds):
    table = jaxecg.delineate(with_inserted(p_waves_alone(seconds)), FS)
    inside = (table["r"] > REST) & (table["r"] < REST + seconds * FS)
    assert np.isnan(table["rr_ms"][inside]).all() and np.all(table["confidence"][inside] < 0.6)


@pytest.mark.parametrize(("share", "marked"), [(0.12, True), (0.03, False)])
def test_dwarfed_beats_are_unusable_and_tiny_ones_are_not_marked(share, marked):
    """They are whole complexes, so only the larger beats around them can raise a doubt."""
    first, last = (MADE.r[k] - round(0.3 * FS) for k in (40, 52))
    x = MADE.signal - MADE.signal[first]
    x[first:last] *= share
    found = jaxecg.assess(x, FS)
    middle = (first + last) // 2
    assert np.any(np.abs(found.r - middle) < FS) == marked
    assert any(start < middle < stop for start, stop in found.unusable)


@pytest.mark.parametrize("seconds", [30, 60])
def test_nor_do_they_where_no_qrs_is_within_reach(seconds):
    table = jaxecg.delineate(with_inserted(p_waves_alone(seconds)), FS)
    inside = (table["r"] > REST) & (table["r"] < REST + seconds * FS)
    assert np.isnan(table["rr_ms"][inside]).all() and (~inside).sum() == len(MADE.r)


@pytest.mark.parametrize("where", ["start", "end", "minutes"])
def test_silence_that_may_be_a_loose_lead_is_no_pause(where):
    x = {
        "start": np.r_[MADE.signal[0] + faint_noise(12), MADE.signal],
        "end": np.r_[MADE.signal[:REST], MADE.signal[REST] + faint_noise(12)],
        "minutes": with_inserted(faint_noise(120)),
    }[where]
    ((start, stop),) = jaxecg.assess(x, FS).unusable / FS
    assert stop - start > (110 if where == "minutes" else 8)


def test_noise_that_could_hide_beats_is_no_pause():
    table = jaxecg.delineate(with_inserted(60 * faint_noise(9)), FS)
    assert np.nanmax(table["rr_ms"]) < 2000


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seconds", [0.5, 1.7, 6])
def test_a_held_value_is_a_gap(seconds, method):
    x, stop = MADE.signal.copy(), REST + round(seconds * FS)
    x[REST:stop] = x[REST]
    found = jaxecg.assess(x, FS, method)
    assert_same_beats(found.r, MADE.r, outside=(REST / FS, stop / FS + 0.1))
    np.testing.assert_allclose(found.unusable / FS, [[REST / FS, stop / FS]], atol=0.3)


def test_no_interval_spans_a_held_value():
    x = MADE.signal.copy()
    x[REST : REST + 2 * FS] = x[REST]
    table = jaxecg.delineate(x, FS)
    assert np.isnan(table["rr_ms"][table["r"] > REST][0]) and np.nanmax(table["rr_ms"]) < 1000


@pytest.mark.parametrize("step_mv", [1e-9, 0.05], ids=["simulator", "coarse steps"])
@pytest.mark.parametrize("rate", [35, 60])
def test_a_signal_that_lies_still_between_all_its_beats_has_no_gaps(rate, step_mv):
    made = ecg(noise_mv=0, rate_bpm=rate)
    found = jaxecg.assess(np.round(made.signal / step_mv) * step_mv, FS)
    assert_same_beats(found.r, made.r)
    assert found.usable_share == 1
