"""HRV against its definitions, and against rhythms whose spectrum is known."""

import hrv_by_the_book
import numpy as np
import pytest
from helpers import FS, eventful, hrv_from_tables
from hypothesis import given
from hypothesis import strategies as st

import jaxecg
from jaxecg.stages.hrv import HRV_MEASURES
from jaxecg.synthetic.ecg import coloured_noise

POWERS = ["vlf_ms2", "lf_ms2", "hf_ms2"]


def beats_with(tones, seconds=300, mean_s=0.8, seed=0):
    """`tones` has the power in ms² at each frequency."""
    phases, times = np.random.default_rng(seed).uniform(0, 7, len(tones)), [0.0]
    hertz, heights = np.array(list(tones)), np.sqrt(2 * np.array(list(tones.values()))) / 1000
    while times[-1] < seconds:
        times.append(times[-1] + mean_s + heights @ np.sin(2 * np.pi * hertz * times[-1] + phases))
    return np.array(times[:-1])


def lively(seconds, seed=0):
    rng, count = np.random.default_rng(seed), int(seconds / 0.7)
    rr = 0.8 + 0.04 * coloured_noise(rng, count, 1, 0.01, 0.08) + 0.02 * rng.standard_normal(count)
    times = np.cumsum(rr)
    return times[times < seconds]


def nulls(found, row=0):
    return {name for name in HRV_MEASURES if np.isnan(found[name][row])}


@pytest.mark.parametrize("ectopic_share", [0, 0.06])
@pytest.mark.parametrize("window_s", [300, 600])
def test_every_measure_is_what_its_definition_gives(window_s, ectopic_share):
    times = lively(2 * window_s)
    normal = np.random.default_rng(1).random(len(times)) >= ectopic_share
    found = jaxecg.hrv(times, np.where(normal, "N", "V"), window_s=window_s)
    nn = np.where(normal & np.roll(normal, 1), 1000 * np.diff(times, prepend=np.nan), np.nan)
    assert found["start_s"].tolist() == [0, window_s]
    for row, start in enumerate(found["start_s"]):
        inside = (times >= start) & (times < start + window_s)
        share = np.nansum(nn[inside]) / 1000 / (found["stop_s"][row] - start)
        assert found["nn_share"][row] == pytest.approx(min(share, 1))
        expected = hrv_by_the_book.measures(times[inside], nn[inside])
        assert expected.keys() == HRV_MEASURES.keys()
        for name, value in expected.items():
            # The reference integrates over a far finer grid.
            tolerance = 0.02 if name.endswith(("ms2", "ratio")) else 1e-4
            assert found[name][row] == pytest.approx(value, rel=tolerance), name


@pytest.mark.parametrize("mean_s", [0.6, 0.8, 1.1])
@pytest.mark.parametrize("powers", [(900, 600, 300), (1500, 1200, 60), (200, 200, 900)])
def test_a_known_spectrum(powers, mean_s):
    times = beats_with(dict(zip((0.02, 0.095, 0.27), powers, strict=True)), mean_s=mean_s)
    found = jaxecg.hrv(times, ["N"] * len(times))
    assert [found[name][0] for name in POWERS] == pytest.approx(powers, rel=0.08)
    assert found["sdnn_ms"][0] ** 2 == pytest.approx(sum(powers), rel=0.03)


@pytest.mark.parametrize("fault", ["missing", "labelled ectopic", "unlabelled ectopic"])
@pytest.mark.parametrize("powers", [(900, 600, 300), (1500, 1200, 60)])
def test_a_known_spectrum_with_one_beat_in_twenty_wrong(powers, fault):
    times = beats_with(dict(zip((0.02, 0.095, 0.27), powers, strict=True)), seconds=1500)
    wrong = np.random.default_rng(0).random(len(times)) < 0.05
    wrong[[0, -1]] = False
    early = times - 0.25 * wrong
    found = {
        "missing": lambda: jaxecg.hrv(times[~wrong]),
        "labelled ectopic": lambda: jaxecg.hrv(early, np.where(wrong, "A", "L")),
        "unlabelled ectopic": lambda: jaxecg.hrv(early),
    }[fault]()
    # Gaps smear about half a percent of all power into HF.
    assert [found[name].mean() for name in POWERS] == pytest.approx(powers, rel=0.15, abs=20)
    assert found["rmssd_ms"] == pytest.approx(jaxecg.hrv(times)["rmssd_ms"], rel=0.06)
    assert found["nn_share"].mean() == pytest.approx(0.9, abs=0.03)


def test_white_noise_and_a_random_walk_have_their_known_exponents():
    steps = np.random.default_rng(0).standard_normal(3700)
    white, walk = (
        jaxecg.hrv(np.cumsum(0.8 + rr), ["N"] * len(rr))
        for rr in (0.02 * steps, 0.002 * steps.cumsum())
    )
    # In boxes this short, white noise has 0.58 and not 0.5.
    assert white["dfa_alpha1"].mean() == pytest.approx(0.58, abs=0.04)
    assert walk["dfa_alpha1"].mean() == pytest.approx(1.5, abs=0.06)
    assert white["sample_entropy"].mean() == pytest.approx(2.185, abs=0.06)


def test_a_window_that_is_too_short_or_too_broken_gives_nulls():
    patterns = {"triangular_index", "sample_entropy", "dfa_alpha1", "deceleration_capacity_ms"}
    slowest = {"vlf_ms2", "total_power_ms2"}
    assert nulls(jaxecg.hrv(lively(299))) == set()
    assert nulls(jaxecg.hrv(lively(130))) == slowest
    assert nulls(jaxecg.hrv(lively(60))) == slowest | patterns | {"lf_ms2", "lf_hf_ratio"}
    assert nulls(jaxecg.hrv(lively(10))) == {*POWERS, *slowest, *patterns, "lf_hf_ratio"}
    assert nulls(jaxecg.hrv(lively(7))) == HRV_MEASURES.keys()
    broken = jaxecg.hrv(lively(899), exclude_s=[(100, 200), (320, 500)])
    assert nulls(broken, 0) == {*POWERS, *slowest, "lf_hf_ratio", "sample_entropy", "dfa_alpha1"}
    assert nulls(broken, 1) == HRV_MEASURES.keys() and nulls(broken, 2) == set()
    bigeminy = jaxecg.hrv(lively(299)[:300], "NV" * 150)
    assert nulls(bigeminy) == HRV_MEASURES.keys() and bigeminy["nn_share"] == 0
    assert len(jaxecg.hrv([])) == 0 and nulls(jaxecg.hrv([0.0])) == HRV_MEASURES.keys()


def test_a_metronome_has_no_power_and_no_pattern():
    found = jaxecg.hrv(np.arange(370) * 0.8)
    assert found["sdnn_ms"] < 1e-3 and found["total_power_ms2"] < 1e-6
    assert nulls(found) == {
        "lf_hf_ratio",
        "sample_entropy",
        "dfa_alpha1",
        "deceleration_capacity_ms",
    }


def test_a_difference_of_exactly_50_ms_is_not_above_it():
    for step_ms, share in ((50, 0), (51, 100)):
        times = np.cumsum(np.tile([733, 733 + step_ms], 100)) / 1000
        assert jaxecg.hrv(times, "N" * 200)["pnn50_percent"] == share


def test_sdann_and_the_sdnn_index_rest_on_whole_windows():
    found = jaxecg.hrv(lively(1300))
    assert found.sdann_ms == pytest.approx(np.std(found["mean_nn_ms"][:4], ddof=1))
    assert found.sdnn_index_ms == pytest.approx(np.mean(found["sdnn_ms"][:4]))
    assert np.isnan(jaxecg.hrv(lively(700)).sdann_ms)


def test_the_bands_follow_the_time_scale():
    times = beats_with({0.02: 900, 0.095: 600, 0.27: 300})
    human, mouse = jaxecg.hrv(times), jaxecg.hrv(times / 6, window_s=50, time_scale=6)
    for name in POWERS:
        assert mouse[name] == pytest.approx(human[name] / 36, rel=1e-3)


@given(st.integers(0, 2000), st.integers(0, 99))
def test_a_window_a_week_later_has_the_same_figures(windows, seed):
    times = lively(299, seed)
    first, later = (
        jaxecg.hrv(np.append(times, 300.1) + 300 * k, "N" * (len(times) + 1)) for k in (0, windows)
    )
    for name in ("sdnn_ms", "rmssd_ms", *POWERS):
        assert later[name][windows] == pytest.approx(first[name][0], rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times_s": [0.8, 0.82, 0.79]}, "cumulative sum"),
        ({"times_s": np.arange(9) * 288}, "divide samples by the sampling rate"),
        ({"times_s": 1.7e9 + np.arange(9)}, "from the record's start"),
        ({"times_s": [1, np.nan]}, "finite"),
        ({"times_s": [[1, 2]]}, "one record"),
        ({"times_s": np.arange(9).astype("m8[s]")}, "real numbers"),
        ({"times_s": [1, 2], "labels": ["N"]}, "is 1 label for 2 beats"),
        ({"times_s": [1, 2], "labels": ["N", "+"]}, r"'\+' is no label"),
        ({"times_s": [1, 2], "window_s": 86_400}, "outside 10 to 7200"),
        ({"times_s": [1, 2], "exclude_s": [(5, 3)]}, "stop after its start"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(jaxecg.JaxEcgError, match=message):
        jaxecg.hrv(**arguments)


def test_the_tables_of_an_analysis_give_its_own_hrv_again():
    found = jaxecg.analyse(eventful(), FS, hrv=True)
    assert "af" in found.episodes["kind"] and len(found.unusable) >= 2
    again = hrv_from_tables(found)
    for name in again:
        np.testing.assert_allclose(again[name], found.hrv[name], rtol=1e-4, err_msg=name)


def test_a_doubtful_label_and_the_margins_of_spans_count_as_in_a_run():
    times, labels, confidence = np.arange(1.0, 101), ["N"] * 100, np.ones(100)

    def intervals(times, **more):
        return round(100 * jaxecg.hrv(times, labels, duration_s=100, **more)["nn_share"].item())

    assert intervals(times, fibrillation_s=[(41, 50)]) == 99 - (10 + 2 * 16 + 1)
    assert intervals(times, unusable_s=[(40.5, 43.001)]) == 99 - 3
    times[50], confidence[50] = 50.7, 0.6
    assert (intervals(times), intervals(times, label_confidence=confidence)) == (99, 97)
    for more, message in [
        ({"duration_s": 99}, "last beat"),
        ({"label_confidence": [1]}, "one each"),
    ]:
        with pytest.raises(jaxecg.JaxEcgError, match=message):
            jaxecg.hrv(times, labels, **more)


@pytest.mark.parametrize("lost_share", [0, 0.1])
@pytest.mark.parametrize("window_s", [300, 60])
def test_a_known_spectrum_of_six_hours(window_s, lost_share):
    bands = {"ulf_ms2": 6000, "vlf_ms2": 1500, "lf_ms2": 600, "hf_ms2": 150}
    times = beats_with(dict(zip((0.0004, 0.03, 0.095, 0.27), bands.values(), strict=True)), 21_600)
    lost = [(start, start + 1800 * lost_share) for start in range(1000, 21_000, 1800)]
    whole = jaxecg.hrv(times, ["N"] * len(times), window_s=window_s, exclude_s=lost).whole
    assert {name: whole[name] for name in bands} == pytest.approx(bands, rel=0.08 + lost_share / 2)
    assert whole["total_power_ms2"] == pytest.approx(sum(bands.values()), rel=0.03)
    assert whole["lf_hf_ratio"] == pytest.approx(4, rel=0.08 + lost_share / 2)


def test_a_whole_record_by_the_definitions():
    times = lively(5 * 3600)
    nn, whole = 1000 * np.diff(times), jaxecg.hrv(times, ["N"] * len(times)).whole
    assert whole["mean_nn_ms"] == pytest.approx(nn.mean(), rel=1e-4)
    assert whole["pnn50_percent"] == pytest.approx(100 * np.mean(abs(np.diff(nn)) > 50), rel=1e-3)
    fullest = np.bincount((nn * 0.128).astype(int)).max()
    assert whole["triangular_index"] == pytest.approx(len(nn) / fullest, rel=2e-3)


def test_a_record_has_only_the_measures_that_it_is_long_and_whole_enough_for():
    def known(seconds, **more):
        whole = jaxecg.hrv(lively(seconds), **more).whole
        return [name for name in ("mean_nn_ms", "vlf_ms2", "ulf_ms2") if np.isfinite(whole[name])]

    assert [len(known(seconds)) for seconds in (500, 1800, 4000)] == [0, 2, 3]
    assert known(4000, exclude_s=[(0, 1500)]) == ["mean_nn_ms"]
