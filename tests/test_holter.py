"""The Holter summary and the shapes, against plain calculations from known beats and labels."""

import json
from functools import cache

import holter_by_the_book as book
import hrv_by_the_book
import numpy as np
import pandas as pd
import pytest
import wfdb
from helpers import FS, cli, ecg, eventful, table, write_record
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.signal import periodogram

import jaxecg
from jaxecg.evaluation.matching import pair

EXTREMES = ["min_heart_rate_bpm", "max_heart_rate_bpm"]
AAMI = dict.fromkeys("NLRej", "N") | dict.fromkeys("AaJS", "S") | dict.fromkeys("VE", "V")
AAMI |= {"F": "F"} | dict.fromkeys("/fQ", "Q")


def assert_by_the_book(row, episodes, times, labels, pause_s=2, **limits):
    expected = book.counts(times, labels, pause_s)
    # The time before the first beat and after the last may be a pause too.
    expected["pauses"] += len(episodes.query("kind == 'pause' and beats < 2"))
    assert {name: row[name] for name in expected} == expected
    rates = book.rates(times)
    for name, bpm in (("min", rates.min()), ("max", rates.max())):
        assert row[f"{name}_heart_rate_bpm"] == pytest.approx(bpm)
        middle = np.abs(times - row[f"{name}_heart_rate_at_s"]).argmin()
        assert rates[middle - 4] == pytest.approx(bpm)
    for kind, spans in book.episodes(times, labels, **limits).items():
        found = episodes.loc[episodes.kind == kind, ["start_s", "stop_s"]]
        np.testing.assert_allclose(found, np.reshape(spans, (-1, 2)), atol=1e-6, err_msg=kind)


def made_up(seed, seconds):
    """Stretches of several rates and patterns."""
    rng, times, labels = np.random.default_rng(seed), [0.4], ["N"]
    while times[-1] < seconds:
        pattern = rng.choice(["N", "N", "NV", "NNV", "NVV", "NSNNSS", "NVVVNSSSS", "NNNNF"])
        rr_s = rng.choice([0.4, 0.55, 0.8, 1.15, 1.4, 2.2], p=[0.2, 0.2, 0.2, 0.15, 0.2, 0.05])
        for label in np.resize(list(pattern), rng.integers(2, 45)):
            times.append(times[-1] + rr_s * rng.uniform(0.85, 1.15))
            labels.append(label)
    count = np.searchsorted(times, seconds - 0.1)
    return np.array(times[:count]), labels[:count]


@settings(max_examples=12)
@given(st.integers(0, 999), st.booleans())
def test_every_figure_is_what_its_definition_gives(seed, has_own_thresholds):
    times, labels = made_up(seed, 180)
    chosen = {"pause_s": 1.5, "bradycardia_bpm": 60, "tachycardia_bpm": 120}
    chosen = chosen | {"sustained_s": 8, "pattern_beats": 5} if has_own_thresholds else {}
    beats = {"time_s": times, "label": labels}
    found = jaxecg.analyse(ecg(180).signal, FS, rhythm=True, beats=beats, **chosen)
    limits = zip(("pause_s", "slow_bpm", "fast_bpm", "shortest_s", "fewest"), chosen.values())  # noqa: B905
    row, episodes = found.records.to_pandas().iloc[0], found.episodes.to_pandas()
    assert_by_the_book(row, episodes, times, labels, **dict(limits))


@cache
def three_hours():
    """The second has no ECG but for its first minute and its last."""
    x = np.resize(eventful()[:, 0], 9000 * FS)
    x[3660 * FS : 7140 * FS] = np.nan
    return x


def test_the_hours_add_up_to_their_record():
    signals = [ecg(10).signal, three_hours(), np.zeros(FS * 60), eventful()]
    signals.append(np.append(ecg(60).signal, np.full(3600 * FS, np.nan)))
    found = jaxecg.analyse_batch(signals, FS, rhythm=True)
    hours, records = found.hours.to_pandas(), found.records.to_pandas()
    assert hours.record.tolist() == [0, 1, 1, 1, 2, 3, 4, 4]
    assert hours.query("record == 1").stop_s.tolist() == [3600, 7200, 9000]
    counted = ["beats", *book.counts([], [])]
    sums = hours.groupby("record").sum(min_count=1)
    np.testing.assert_array_equal(sums[counted], records[counted])
    np.testing.assert_allclose(sums.usable_s, records.usable_share * records.duration_s, atol=0.2)
    for name, extreme in zip(EXTREMES, ("min", "max"), strict=True):
        np.testing.assert_array_equal(hours.groupby("record")[name].agg(extreme), records[name])
    assert hours.iloc[[4, 7]][["v_beats", "pauses", "heart_rate_bpm"]].isna().all(axis=None)

    beats, episodes = (
        own.to_pandas().query("record == 1") for own in (found.beats, found.episodes)
    )
    assert sums.af_s[1] == pytest.approx(episodes.eval("(stop_s - start_s) * (kind == 'af')").sum())
    assert sums.af_s[1] > 600 and 100 < hours.usable_s[2] < 121
    for hour in hours.query("record == 1").itertuples():
        expected = book.counts(beats.precise_s.array, beats.label, 2, hour.start_s, hour.stop_s)
        expected["pauses"] = episodes.query("kind == 'pause'").start_s.between(*hour[2:4]).sum()
        assert {name: getattr(hour, name) for name in expected} == expected
        assert hour.start_s < hour.max_heart_rate_at_s < hour.stop_s


def test_noise_and_a_lost_beat_set_no_extreme():
    made = ecg(180, variability=0.02)
    x, lost = made.signal.copy(), made.r[30]
    x[lost - FS // 4 : lost + FS // 2] = 0
    x[100 * FS : 130 * FS] += np.random.default_rng(0).normal(0, 0.6, 30 * FS)
    row, rates = jaxecg.analyse(x, FS, rhythm=True).records, book.rates(made.r / FS)
    assert [row[name][0] for name in EXTREMES] == pytest.approx(
        [rates.min(), rates.max()], rel=0.02
    )


def test_an_animal_has_its_own_thresholds():
    x = ecg(180, rate_bpm=130).signal
    human, mouse = (jaxecg.analyse(x, k * FS, rhythm=True, time_scale=k) for k in (1, 6))
    assert human.episodes["kind"].tolist() == mouse.episodes["kind"].tolist() == ["tachycardia"]
    assert mouse.records[EXTREMES[1]] == pytest.approx(6 * human.records[EXTREMES[1]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pause_s": 3}, "add --rhythm"),
        ({"rhythm": True, "pause_s": 3000}, "1 to 60"),
        ({"rhythm": True, "pattern_beats": 2.5}, "whole number"),
        ({"rhythm": True, "bradycardia_bpm": 120}, "above tachycardia_bpm"),
        ({"heart_rate_hz": 0}, "positive"),
        ({"heart_rate_hz": 360}, "at most 10"),
    ],
)
def test_bad_thresholds_are_named(options, message):
    with pytest.raises(jaxecg.JaxEcgError, match=message):
        jaxecg.analyse(ecg(10).signal, FS, **options)


def test_thresholds_are_flags_that_resuming_knows(tmp_path):
    path, out = write_record(tmp_path / "r", ecg(60, pause_s=2.6).signal), tmp_path / "out"
    cli("run", path, "-o", out, "--rhythm", "--pattern-beats", 4)
    assert table(out, "records").pauses[0] == 1
    flags = "run", path, "-o", out, "--rhythm", "--pattern-beats", 4, "--pause", 3
    assert "pause_s was 2.0 and is now 3.0" in cli(*flags, code=2).stderr
    cli(*flags, "--overwrite")
    assert table(out, "records").pauses[0] == 0


def test_shapes_part_what_looks_different():
    made = ecg(180, ectopic_share=0.05, seed=3)
    x = made.signal.copy()
    cut = (made.r[150] + made.r[151]) // 2
    x[cut:] *= -1
    found = jaxecg.analyse_batch([ecg(10).signal, x, ecg(180).signal], FS, rhythm=True)
    beats, shapes = found.beats.to_pandas(), found.shapes.to_pandas()
    assert beats.query("record == 0")["shape"].isna().all() and 0 not in shapes.record.array
    assert shapes.query("record == 2").beats.tolist() == [found.records["beats"][2]]
    beats, shapes = beats.query("record == 1"), shapes.query("record == 1")
    groups = beats.assign(is_inverted=beats.r > cut).groupby("shape")
    assert (groups[["label", "is_inverted"]].nunique() == 1).all(axis=None)
    assert 4 <= len(shapes) <= 10 and shapes["shape"].tolist() == list(range(1, len(shapes) + 1))
    assert shapes.beats.tolist() == groups.size().tolist() == sorted(shapes.beats, reverse=True)
    typical = beats.set_index("time_s").loc[shapes.typical_s]
    np.testing.assert_array_equal(typical[["shape", "label"]], shapes[["shape", "label"]])
    for gain in (1, 2.0**-20, 2.0**30):
        alone = jaxecg.analyse(gain * x, FS, rhythm=True)
        np.testing.assert_array_equal(alone.beats["shape"], beats["shape"])


def test_one_odd_beat_in_hours_gets_a_shape():
    x = np.resize(ecg(180, rate_bpm=130).signal, 9000 * FS)
    times = jaxecg.detect(x, FS) / FS
    labels = np.where(np.arange(len(times)) == 12_345, "F", "N")
    found = jaxecg.analyse(x, FS, rhythm=True, beats={"time_s": times, "label": labels})
    last = found.shapes.to_pandas().query("label == 'F'")
    assert len(times) > 1 << 14 and last[["beats", "typical_s"]].to_numpy().tolist() == [
        [1, times[12_345]]
    ]


def test_stages_of_users_keep_the_names_that_they_had():
    def stage(name, column, **how):
        make = jaxecg.per_window if "seconds" in how else jaxecg.per_beat
        return make(lambda x: {column: x.max()}, name=name, columns={column: ""}, **how)

    x, around = ecg(180).signal, {"before_s": 0.1, "after_s": 0.1}
    found = jaxecg.analyse(x, FS, rhythm=True, unit="mV", stages=[stage("a", "shape", **around)])
    assert (
        found.shapes is None and 0.5 < found.beats["shape"].min() < found.beats["shape"].max() < 2
    )
    stages = [stage(name, "top", seconds=60) for name in ("shapes", "heart_rate")]
    found = jaxecg.analyse(x, FS, rhythm=True, unit="mV", stages=stages)
    assert len(found.shapes["top"]) == len(found.heart_rate["top"]) == 3
    with pytest.raises(jaxecg.JaxEcgError, match="heart_rate is taken"):
        jaxecg.analyse(x, FS, heart_rate_hz=1, stages=stages)


def test_results_from_before_the_summary_open_and_plain_ones_resume(tmp_path):
    path, out = write_record(tmp_path / "r", ecg(60).signal), tmp_path / "out"
    jaxecg.run(path, tmp_path / "plain")
    assert json.loads((tmp_path / "plain" / "jaxecg.json").read_text())["tables_revision"] == 4
    jaxecg.run(path, out, hrv=True)
    old = json.loads((out / "jaxecg.json").read_text()) | {"tables_revision": 4}
    del old["rhythm.shapes"]
    (out / "jaxecg.json").write_text(json.dumps(old))
    for file in [*out.glob("hours/*"), *out.glob("shapes/*")]:
        file.unlink()
    assert "5 files" in cli("export", out, "-o", tmp_path / "csv").stdout
    cli("report", out, "--record", "r", "-o", tmp_path / "r.html")
    assert "another release" in cli("run", path, "-o", out, "--hrv", code=2).stderr


@pytest.mark.parametrize("rate_hz", [4, 0.1])
def test_the_even_heart_rate_counts_the_beats_in_each_step(rate_hz):
    x = ecg(180, ectopic_share=0.05).signal.copy()
    x[100 * FS : 130 * FS] = np.nan
    found = jaxecg.analyse_batch([np.zeros(999), x], FS, heart_rate_hz=rate_hz)
    series, times = found.heart_rate.to_pandas(), found.beats["precise_s"]
    np.testing.assert_allclose(series.time_s, np.arange(180 * rate_hz) / rate_hz)
    inside = series[series.time_s.between(10, 90) | series.time_s.between(140, 170)]
    expected = [book.step_rate(times, at_s, 1 / rate_hz) for at_s in inside.time_s]
    np.testing.assert_allclose(inside.heart_rate_bpm, expected, rtol=1e-5)
    assert (
        series[series.time_s.between(105, 125)][["heart_rate_bpm", "nn_ms"]].isna().all(axis=None)
    )
    usual_ms = 1000 * np.median(np.diff(times))
    assert inside.nn_ms.dropna().between(0.85 * usual_ms, 1.15 * usual_ms).all()
    assert rate_hz < 1 or inside.heart_rate_bpm.max() > 1.25 * 60_000 / usual_ms


def reference(path):
    labels = wfdb.rdann(str(path), "atr")
    beats = [k for k, symbol in enumerate(labels.symbol) if symbol in AAMI]
    return labels.sample[beats] / 360, [AAMI[labels.symbol[k]] for k in beats]


@pytest.fixture(scope="module")
def mitdb(data, tmp_path_factory):
    """Its results from our own beats, and from its reference labels."""
    folder, outs = data("mitdb"), [tmp_path_factory.mktemp(name) for name in ("own", "given")]
    names = [path.stem for path in folder.glob("*.hea")]
    events = pd.DataFrame({"record": names, "event": "task", "start_s": 400.5, "stop_s": 777})
    common = {"lead": "all", "heart_rate_hz": 1, "workers": 1}
    for out, more in zip(outs, ({}, {"beats": "atr", "events": events}), strict=True):
        assert jaxecg.run(folder, out, **common, **more).failed == {}
    return folder, *outs


def test_the_summary_of_mitdbs_reference_labels(mitdb):
    folder, _, out = mitdb
    beats, episodes, unusable = (table(out, name) for name in ("beats", "episodes", "unusable"))
    kinds, compared = set(), 0
    for row in table(out, "records").to_dict("records"):
        times, labels = reference(folder / row["record"])
        own, spells, lost = (x[x.record == row["record"]] for x in (beats, episodes, unusable))
        np.testing.assert_allclose(own.precise_s, times, atol=1e-9)
        assert own.label.tolist() == labels and row["beats_from"] == "given"
        # The definitions differ only where a long interval is no pause.
        gaps = np.c_[times[:-1], times[1:]][np.diff(times) >= 2]
        hidden = pd.concat([lost, spells[spells.kind == "vf"]])
        if not any(
            ((hidden.start_s < stop) & (hidden.stop_s > start)).any() for start, stop in gaps
        ):
            assert_by_the_book(row, spells, times, labels)
            kinds, compared = kinds | set(spells.kind), compared + 1
    assert compared >= 44 and kinds >= {"bigeminy", "trigeminy", "bradycardia", "tachycardia"}


@pytest.mark.parametrize("record", ["103", "112", "115", "122", "212", "230"])
def test_the_variability_of_mitdbs_reference_labels(mitdb, record):
    folder, _, out = mitdb
    times, labels = reference(folder / record)
    normal, rr_ms = np.array(labels) == "N", 1000 * np.diff(times, prepend=np.nan)
    nn = np.where(normal & np.roll(normal, 1), rr_ms.round(6), np.nan)
    row, hrv, series = (
        table(out, name).query(f"record == {record!r}") for name in ("records", "hrv", "heart_rate")
    )
    inside = (times >= 400.5) & (times < 777)
    for name, value in hrv_by_the_book.measures(times[inside], nn[inside]).items():
        tolerance = 0.03 if name.endswith(("ms2", "ratio")) else 1e-3
        # Many of these differences are 50 ms exactly, and many intervals lie on a bin's edge.
        if name not in ("pnn50_percent", "triangular_index"):
            assert hrv[name].iloc[-1] == pytest.approx(value, rel=tolerance), name
    steps = np.diff(nn)[np.isfinite(np.diff(nn))]
    whole = [np.nanmean(nn), np.nanstd(nn, ddof=1), 100 * np.mean(np.abs(steps) > 50.001)]
    assert row[["mean_nn_ms", "sdnn_ms", "pnn50_percent"]].iloc[0].tolist() == pytest.approx(
        whole, rel=2e-3
    )
    spline = CubicSpline(times[np.isfinite(nn)], nn[np.isfinite(nn)])
    hertz, power = periodogram(spline(np.arange(2, 1800, 0.25)), 4, detrend="linear")
    bands = np.histogram(hertz, [0.0033, 0.04, 0.15, 0.4], weights=power * hertz[1])[0]
    np.testing.assert_allclose(row[["vlf_ms2", "lf_ms2", "hf_ms2"]].iloc[0], bands, rtol=0.15)
    expected = [book.step_rate(times, at_s, 1) for at_s in range(5, 1800)]
    np.testing.assert_allclose(series.heart_rate_bpm[5:1800], expected, rtol=1e-5)


def test_our_own_summary_of_mitdb_is_near_the_references(mitdb):
    folder, out, given_out = mitdb
    own, true = (table(x, "records").set_index("record") for x in (out, given_out))
    is_near = (own[EXTREMES] / true[EXTREMES] - 1).abs() < 0.05
    assert is_near.sum().min() >= 42
    for name in ("v_singles", "v_couplets"):
        assert (own[name] - true[name]).abs().sum() < 0.15 * true[name].sum()
    wrong = wrong_by_shape = 0
    for record, beats in table(out, "beats").dropna(subset="shape").groupby("record"):
        times, labels = reference(folder / record)
        left, right = pair(times, beats.time_s.to_numpy(), 0.15)
        groups = pd.crosstab(beats["shape"].to_numpy()[right], np.array(labels)[left])
        wrong += (beats.label.to_numpy()[right] != np.array(labels)[left]).sum()
        wrong_by_shape += (groups.sum(axis=1) - groups.max(axis=1)).sum()
    assert wrong_by_shape < 0.9 * wrong


@pytest.mark.parametrize("lead", [None, "all"])
@pytest.mark.parametrize("record", ["118e_6", "118e00", "119e_6"])
def test_nstdbs_noise_sets_no_extreme(data, tmp_path, record, lead):
    jaxecg.run(path := data("nstdb") / record, tmp_path, lead=lead, rhythm=True)
    (times, _), row = reference(path), table(tmp_path, "records").iloc[0]
    rates = book.rates(times)
    for name in ("min", "max"):
        there = rates[np.abs(times - row[f"{name}_heart_rate_at_s"]).argmin() - 4]
        assert row[f"{name}_heart_rate_bpm"] == pytest.approx(there, rel=0.01)
    assert row[EXTREMES].tolist() == pytest.approx([rates.min(), rates.max()], rel=0.05)
