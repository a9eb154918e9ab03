"""Labels and episodes, on synthetic hearts whose truth is known."""

import numpy as np
import pytest
from arrested import atrial_flutter, faint_noise, time, with_complexes, with_paced_beats
from helpers import FS, ecg
from hypothesis import given
from hypothesis import strategies as st

import jaxecg
from jaxecg.engine.ragged import Ragged
from jaxecg.engine.windows import overlapping_windows
from jaxecg.stages.detect.variability import between_normal_beats
from jaxecg.stages.rhythm import labelling, verdicts
from jaxecg.stages.rhythm.runs import runs_of

MIXED = {"ectopic_share": 0.08, "atrial_share": 0.08, "variability": 0.02}


def rhythm(x, **more):
    return jaxecg.analyse(x, FS, rhythm=True, **more)


def episodes(found, kind):
    return found.episodes.to_pandas().query("kind == @kind")


def share_right(found, made):
    assert len(found.beats) == len(made.r)
    return np.mean(found.beats["label"] == made.labels)


def from_beats(pattern, rr_s):
    """Copies of one normal and one ventricular beat, each so long after the one before."""
    made, before, after = ecg(ectopic_share=0.1, noise_mv=0), round(0.22 * FS), round(0.42 * FS)
    r = np.cumsum(np.rint(np.multiply(rr_s, FS)).astype(int)) + before
    x = 0.01 * np.random.default_rng(0).standard_normal(r[-1] + after)
    for label, at in zip(pattern, r, strict=True):
        source = made.r[1:][made.labels[1:] == label][0]
        x[at - before : at + after] += made.signal[source - before : source + after]
    return x


@pytest.mark.parametrize("seconds", [10, 60, 1200])
def test_ectopic_beats_are_labelled_in_strips_and_across_windows(seconds):
    made = ecg(seconds, seed=3, **MIXED)
    found = rhythm(made.signal)
    assert "V" in made.labels and share_right(found, made) >= 0.99
    counts = [np.sum(found.beats["label"] == label) for label in "SV"]
    assert [found.records["s_beats"][0], found.records["v_beats"][0]] == counts
    assert found.records["af_share"] == 0 and np.median(found.beats["label_confidence"]) > 0.95


@pytest.mark.parametrize(
    ("pattern", "rr_s"),
    [("NV", [1.15, 0.55]), ("NNV", [1.15, 0.85, 0.55]), ("NNVVVVV", [1.1, 0.85, *[0.5] * 5])],
    ids=["bigeminy", "trigeminy", "mostly ventricular"],
)
def test_frequent_ectopy_is_neither_normal_nor_fibrillation(pattern, rr_s):
    found = rhythm(from_beats(pattern * 40, rr_s * 40))
    assert np.mean(found.beats["label"] == list(pattern * 40)) > 0.98
    assert found.records["af_share"] == 0


def test_a_wide_complex_after_a_p_wave_is_normal():
    assert set(rhythm(ecg(qrs_s=0.16, s=-0.7, t=-0.3).signal).beats["label"]) == {"N"}


@pytest.mark.parametrize("change", [lambda x: -x, lambda x: 1e-9 * x, lambda x: 1e6 * (x + 900)])
def test_unit_offset_and_polarity_do_not_matter(change):
    x = ecg(seed=3, **MIXED).signal
    plain, changed = rhythm(x).beats, rhythm(change(x)).beats
    assert list(changed["label"]) == list(plain["label"])
    np.testing.assert_allclose(changed["label_confidence"], plain["label_confidence"], atol=0.01)


@pytest.mark.parametrize("other", ["flat", "missing", "noise"])
def test_a_useless_lead_does_not_spoil_a_good_one(other):
    made = ecg(seed=3, **MIXED)
    noise = np.random.default_rng(0).standard_normal(len(made.signal))
    useless = noise * {"flat": 0, "missing": np.nan, "noise": 0.3}[other]
    found = rhythm(np.stack([useless, made.signal], axis=1))
    assert share_right(found, made) == 1 and found.records["af_share"] == 0


def test_runs_and_a_pause_are_episodes():
    made = ecg(120, run_beats=5, pause_s=2.6, variability=0.02)
    found, times = rhythm(made.signal), made.r / FS
    assert list(found.episodes["kind"]) == ["v_run", "pause", "s_run"]
    for kind, label in (("v_run", "V"), ("s_run", "S")):
        (run,), own = episodes(found, kind).itertuples(), times[made.labels == label]
        assert (run.start_s, run.stop_s, run.beats) == pytest.approx((*own[[0, -1]], 5), abs=0.01)
        assert run.heart_rate_bpm == pytest.approx(60 / np.diff(own).mean(), rel=0.01)
    (pause,) = episodes(found, "pause").itertuples()
    assert pause.stop_s - pause.start_s == pytest.approx(2.6, abs=0.01)
    assert found.records["longest_rr_ms"] == pytest.approx(2600, abs=10)


def test_a_gap_is_no_pause():
    x = ecg().signal.copy()
    x[20 * FS : 25 * FS] = np.nan
    found = rhythm(x)
    assert len(found.episodes) == 0 and found.records["longest_rr_ms"] < 1000


def test_beats_in_unusable_signal_are_unreadable():
    x = ecg(120).signal.copy()
    x[40 * FS : 70 * FS] += 0.7 * np.random.default_rng(0).standard_normal(30 * FS)
    found = rhythm(x)
    bounds = np.stack([found.unusable["start"], found.unusable["stop"]], axis=1).ravel()
    inside = bounds.searchsorted(found.beats["r"], "right") % 2 == 1
    assert inside.any() and set(found.beats["label"][inside]) == {"Q"}
    assert list(np.isnan(found.beats["label_confidence"])) == list(inside)
    assert found.records["af_share"] == 0


def test_a_paroxysm_of_fibrillation_is_found_and_left_out_of_hrv():
    sinus, fibrillating = ecg(300, variability=0.02), ecg(300, rate_bpm=95, fibrillation=True)
    x = np.concatenate([sinus.signal, fibrillating.signal, sinus.signal])
    found = jaxecg.analyse(x, FS, hrv=True)
    (episode,) = episodes(found, "af").itertuples()
    assert (episode.start_s, episode.stop_s) == pytest.approx((300, 600), abs=8)
    assert found.records["af_share"] == pytest.approx(1 / 3, abs=0.02)
    inside = (found.beats["precise_s"] >= episode.start_s) & (
        found.beats["precise_s"] <= episode.stop_s
    )
    assert inside.sum() == episode.beats and "S" not in found.beats["label"][inside]
    rmssd = 1000 * np.sqrt(np.mean(np.diff(sinus.r / FS, 2) ** 2))
    assert found.hrv["rmssd_ms"] == pytest.approx([rmssd, np.nan, rmssd], rel=0.1, nan_ok=True)
    assert found.records["rmssd_ms"] == pytest.approx(rmssd, rel=0.1)


@pytest.mark.parametrize(
    "ratios", [[4], np.random.default_rng(0).choice([2, 3, 4, 4, 5], 500)], ids=["fixed", "varying"]
)
@pytest.mark.parametrize("seconds", [10, 90])
def test_flutter_is_no_fibrillation_and_has_no_variability(seconds, ratios):
    found = rhythm(atrial_flutter(seconds, ratios))
    (episode,) = found.episodes.to_pandas().itertuples()
    assert (episode.kind, episode.beats) == ("flutter", len(found.beats))
    assert found.records["af_share"] == 0 and np.isnan(found.records["rmssd_ms"])
    assert set(found.beats["label"]) == {"N"}


def test_a_paced_rhythm_is_one_episode_in_spite_of_a_beat_of_the_heart_s_own():
    times_s = np.arange(0.5, 59, 0.9)
    paced = with_complexes(
        with_paced_beats(faint_noise(60), np.delete(times_s, 30)), [times_s[30] - 0.2]
    )
    found = rhythm(paced)
    (episode,) = episodes(found, "paced").itertuples()
    assert (episode.start_s, episode.stop_s) == pytest.approx(times_s[[0, -1]], abs=0.1)
    assert np.sum(found.beats["label"] == "Q") == len(times_s) - 1 == episode.beats - 1


def test_fibrillation_is_found_under_a_pacemaker_that_steps_in():
    rr_s = np.minimum(np.random.default_rng(0).lognormal(np.log(0.8), 0.3, 150), 0.86).clip(0.42)
    times_s, is_paced, seconds = rr_s.cumsum(), rr_s == 0.86, rr_s.sum() + 0.6
    waves = 0.03 * np.sin(2 * np.pi * 6.5 * time(seconds) + 4 * np.sin(3.1 * time(seconds)))
    x = with_paced_beats(waves + faint_noise(seconds), times_s[is_paced])
    found = rhythm(with_complexes(x, times_s[~is_paced]))
    assert 0.3 < is_paced.mean() < 0.5 and found.records["af_share"] > 0.9


def test_a_ventricular_rhythm_that_fills_its_window_is_judged_by_the_rest_of_the_record():
    rr_s = [0.85] * 700 + [0.6] * 1100 + [0.85] * 700
    pattern = np.array(list("N" * 700 + "V" * 1100 + "N" * 700))
    assert np.mean(rhythm(from_beats(pattern, rr_s)).beats["label"] == pattern) > 0.99


def test_late_wide_beats_without_a_p_wave_are_ventricular():
    found = rhythm(from_beats(("N" * 20 + "VVV") * 4, ([0.85] * 20 + [1.4] * 3) * 4))
    assert list(episodes(found, "v_run").beats) == [3] * 4


def test_an_atrial_tachycardia_lasts_from_its_sudden_start_to_its_sudden_end():
    sinus = ecg(variability=0.02)
    atrial = ecg(50, rate_bpm=135, variability=0.005, p=-0.1, pr_s=0.13)
    parts = [
        x.signal[x.r[1] - round(0.2 * FS) : x.r[-2] - round(0.2 * FS)]
        for x in (sinus, atrial, sinus)
    ]
    found = rhythm(np.concatenate(parts))
    runs = episodes(found, "s_run")
    ends_s = np.cumsum([len(x) for x in parts[:2]]) / FS
    assert (runs.start_s.min(), runs.stop_s.max()) == pytest.approx(ends_s, abs=1.5)
    assert runs.beats.sum() > 0.9 * (len(atrial.r) - 3) and found.records["af_share"] == 0


@pytest.mark.parametrize(("rate_bpm", "variability"), [(103, 0.047), (126, 0.067)])
def test_a_fast_sinus_rhythm_whose_t_runs_into_p_has_no_atrial_beats(rate_bpm, variability):
    made = ecg(180, rate_bpm=rate_bpm, variability=variability, p=0.1, pr_s=0.15)
    assert set(rhythm(made.signal).beats["label"]) == {"N"}


def test_a_strip_that_fibrillates_has_no_variability():
    row = rhythm(ecg(10, rate_bpm=95, fibrillation=True).signal).records
    assert row["af_share"] == 1 and np.isnan([row["sdnn_ms"], row["rmssd_ms"]]).all()


def test_what_cannot_be_known_is_null_and_not_zero():
    found = jaxecg.analyse_batch([np.zeros(3600), ecg(3.5).signal, []], FS, hrv=True)
    assert list(found.records["status"]) == ["no_ecg", "ok", "no_ecg"]
    assert np.isnan(found.records["af_share"]).all()
    assert list(np.isnan(found.records["v_beats"])) == [True, False, True]
    assert list(found.hrv["record"]) == [1] and np.isnan(found.hrv["sdnn_ms"])
    assert len(jaxecg.analyse_batch([], FS, hrv=True).episodes) == 0


def test_hrv_rests_on_the_labels():
    made = ecg(600, seed=3, **MIXED)
    found = jaxecg.analyse(made.signal, FS, hrv=True, hrv_window_s=240)
    given_beats = jaxecg.hrv(made.r / FS, made.labels, window_s=240)
    assert list(found.hrv["stop_s"]) == [240, 480, 600]
    assert found.hrv["rmssd_ms"] == pytest.approx(given_beats["rmssd_ms"], rel=0.03)
    assert found.records["rmssd_ms"] == pytest.approx(given_beats["rmssd_ms"].mean(), rel=0.05)


def test_a_lost_beat_is_no_normal_interval_but_a_slow_stretch_is():
    rr_ms = np.array([np.nan, 800, 1600, 800, 800, 1600, 1600, 2100, 800])
    is_nn = between_normal_beats(rr_ms, np.ones(9, bool), pause_ms=2000)
    assert np.flatnonzero(~is_nn).tolist() == [0, 2, 7]


@pytest.mark.parametrize(
    ("own_ms", "next_ms", "confidence", "counts"),
    [(860, 1140, 0.7, False), (860, 1140, 0.9, True), (860, 1000, 0.7, True),
     (950, 1250, 0.7, True), (1000, 1400, 0.7, False), (700, 700, 0.7, False)],
)  # fmt: skip
def test_a_doubtful_beat_counts_unless_it_breaks_the_rhythm(own_ms, next_ms, confidence, counts):
    rr_ms = np.array([np.nan, 1000, 1000, own_ms, next_ms, 1000])
    labels = np.zeros(6, int), np.array([1, 1, 1, confidence, 1, 1]), np.zeros(6, bool)
    is_nn = labelling.normal_to_normal(Ragged([6]), rr_ms, *labels, 1)
    assert is_nn.tolist() == [False, True, True, counts, counts, True]


def test_a_mouse_gets_a_human_s_labels_and_episodes():
    made = ecg(120, run_beats=5, pause_s=2.6, variability=0.02)
    mouse = jaxecg.analyse(made.signal, 6 * FS, rhythm=True, time_scale=6)
    assert share_right(mouse, made) == 1
    assert mouse.episodes["stop_s"] == pytest.approx(rhythm(made.signal).episodes["stop_s"] / 6)


def test_a_record_s_labels_depend_neither_on_its_batch_nor_on_the_portions(monkeypatch):
    long, short = ecg(1200, seed=3, **MIXED).signal, ecg(60, seed=3, **MIXED).signal
    signals = [short, np.stack([short, -short], axis=1), long, short]
    alone = [rhythm(x).beats for x in signals]
    monkeypatch.setattr(verdicts, "_BEATS_AT_ONCE", 500)
    together = jaxecg.analyse_batch(signals, FS, rhythm=True).beats
    for number, own in enumerate(alone):
        rows = together["record"] == number
        assert list(together["label"][rows]) == list(own["label"])
        np.testing.assert_allclose(
            together["label_confidence"][rows], own["label_confidence"], atol=1e-3
        )


def test_the_excerpts_of_a_long_record_are_not_all_held(monkeypatch):
    monkeypatch.setattr(verdicts, "_BEATS_AT_ONCE", 1000)
    held, cut = [], verdicts.Excerpts.of
    monkeypatch.setattr(
        verdicts.Excerpts, "of", lambda *given: held.append(cut(*given)) or held[-1]
    )
    found = rhythm(np.tile(ecg(1200, seed=3, **MIXED).signal, 4))
    assert len(found.beats) > 5000 and max(x.shape[1] for x in held) < 1600


@given(st.lists(st.integers(0, 400), max_size=5), st.integers(20, 64), st.integers(0, 9))
def test_each_row_is_owned_by_one_window_with_its_context(counts, size, halo):
    starts = np.cumsum([0, *counts])
    windows = overlapping_windows(np.array(counts, int), size, halo)
    owned = [row for bounds in zip(*windows[2:4], strict=True) for row in range(*bounds)]
    assert owned == list(range(starts[-1]))
    for first, stop, own_first, own_stop, group in zip(*windows, strict=True):
        assert starts[group] <= first and stop <= starts[group + 1] and stop - first <= size
        assert own_first == starts[group] or own_first - first >= halo
        assert own_stop == starts[group + 1] or stop - own_stop >= halo


def test_a_run_ends_with_its_record_and_at_a_gap():
    chosen, follows = (np.array(list(x)) == "1" for x in ("1101111011", "0111101110"))
    assert [x.tolist() for x in runs_of(chosen, follows)] == [[0, 3, 5, 8, 9], [1, 4, 6, 8, 9]]
