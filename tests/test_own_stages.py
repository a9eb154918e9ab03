"""Users' functions as stages, against NumPy and SciPy on the records as `read` gives them."""

import json
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import COMMAND, FS, cli, ecg, in_new_process, table, visible_files, write_record
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

import jaxecg
from jaxecg.engine.feeder import Feeder
from jaxecg.runs import plan
from jaxecg.stages.own import applying
from jaxecg.stages.own.function import Function

AROUND = {"before_s": 0.1, "after_s": 0.1}


def peak_to_peak(x):
    return {"pp_mv": x[:, 0].max() - x[:, 0].min()}


def height(fn=peak_to_peak, **more):
    return jaxecg.per_beat(fn, **{"name": "height", "columns": {"pp_mv": "mV"}, **AROUND, **more})


def whole(x):
    return {"samples": x.ravel()}


def excerpts(**more):
    return jaxecg.per_beat(whole, name="cut", columns={"samples": "mV"}, **more)


def windows(**more):
    return jaxecg.per_window(whole, name="cut", columns={"samples": "mV"}, **more)


def cut_by_hand(x, anchors, before, after):
    padded = np.pad(x, ((before, after), (0, 0)), constant_values=np.nan)
    return np.array([padded[k : k + before + after].ravel() for k in anchors])


@pytest.fixture
def folder(tmp_path):
    for k in range(3):
        write_record(tmp_path / "in" / f"r{k}", ecg(12 + 4 * k, seed=k).signal + k)
    return tmp_path / "in"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.mark.parametrize("packed", [False, True])
def test_excerpts_are_millivolts_with_nan_in_gaps_and_beyond_the_ends(tmp_path, out, packed):
    x = np.stack([ecg(30).signal + 3, -ecg(30, seed=1).signal / 9], axis=1)
    x[3000:3040, 1] = np.nan
    folder, scales = tmp_path / "in", {"a": 1, "b": 1, "c": 1e-3, "d": 1, "e": 1}
    write_record(folder / "a", x)
    write_record(folder / "b", x[:4000] - 5)
    write_record(folder / "c", x + 9000, units=["uV", "uV"], fmt="32")
    write_record(folder / "d", x)
    header = (folder / "d.hea").read_text()
    (folder / "d.hea").write_text(header.replace("400(7)", "-300(11)").replace("400.0(7)", "-3(1)"))
    columns = {"time_s": np.arange(len(x)) / FS, "II (mV)": x[:, 0] + 500, "V1 (mV)": x[:, 1]}
    pd.DataFrame(columns).to_csv(folder / "e.csv", index=False)
    inputs = tmp_path / "shards" if packed else folder
    if packed:
        jaxecg.pack(folder, inputs)
    stages = [
        excerpts(before_s=1.5, after_s=1),
        jaxecg.per_window(whole, name="parts", columns={"samples": ""}, seconds=4, step_s=3),
    ]
    assert jaxecg.run(inputs, out, lead="all", stages=stages).done == 5
    beats, parts = table(out, "beats"), pd.read_parquet(out / "parts")
    for name, scale in scales.items():
        signal = scale * jaxecg.read(folder / (name + ".csv" * (name == "e"))).signal
        own, its = beats[beats.record == name], parts[parts.record == name]
        expected = cut_by_hand(signal, own.r, 540, FS)
        assert np.isnan(expected[0, 0]) and len(own) > 10
        np.testing.assert_allclose(np.stack(own.samples), expected, rtol=1e-6, atol=1e-5)
        starts = range(0, 10 if name == "b" else 28, 3)
        assert list(its.start_s) == list(starts)
        np.testing.assert_allclose(its.stop_s, np.minimum(its.start_s + 4, len(signal) / FS))
        expected = cut_by_hand(signal, np.multiply(starts, FS), 0, 4 * FS)
        np.testing.assert_allclose(np.stack(its.samples), expected, rtol=1e-6, atol=1e-5)


@settings(max_examples=15)
@given(
    st.lists(st.integers(0, 9000), min_size=1, max_size=5),
    st.sampled_from([0.25, 1, 3, 10]),
    st.sampled_from([np.int16, np.float64]),
)
def test_windows_cover_records_of_any_length(lengths, step_s, dtype):
    signals = [np.arange(n).astype(dtype) for n in lengths]
    stage = windows(seconds=1, step_s=step_s)
    found = jaxecg.analyse_batch(signals, FS, unit="mV", stages=[stage]).cut
    for number, x in enumerate(signals):
        step = round(step_s * FS)
        starts = [k for k in range(0, len(x), step) if not k or k - step + FS < len(x)]
        expected = cut_by_hand(x[:, None].astype(float), starts, 0, FS).reshape(-1, FS)
        np.testing.assert_array_equal(found["samples"][found["record"] == number], expected)


def test_records_share_batches_and_a_long_one_is_cut_into_many(monkeypatch):
    sizes = []

    def call(self, name, function, *arguments, real=Feeder.call, **more):
        sizes.extend([len(arguments[0].scale)] * name.startswith("own"))
        return real(self, name, function, *arguments, **more)

    monkeypatch.setattr(Feeder, "call", call)
    monkeypatch.setattr(applying, "_EXCERPTS", 100)
    signals = [ecg(10, seed=k).signal for k in range(20)] + [ecg(900).signal]
    beats = jaxecg.analyse_batch(signals, FS, unit="mV", stages=[height()]).beats
    assert sizes == [100] * -(-len(beats) // 100)
    for k, x in enumerate(signals):
        own = beats["record"] == k
        expected = np.ptp(cut_by_hand(x[:, None], beats["r"][own], 36, 36), axis=1)
        np.testing.assert_allclose(beats["pp_mv"][own], expected, atol=1e-5)


@pytest.mark.parametrize("fs", [120, 720])
def test_a_stage_may_name_its_rate(fs):
    x = ecg(20).signal + 2
    beats = jaxecg.analyse(x, FS, unit="mV", stages=excerpts(before_s=1, after_s=0.5, fs=fs)).beats
    assert beats["samples"].shape == (len(beats), 3 * fs // 2)
    for r, found in zip(beats["r"][3:-3], beats["samples"][3:-3], strict=True):
        expected = resample_poly(x[r - 2 * FS : r + FS] - 2, fs, FS)[fs : -fs // 2] + 2
        np.testing.assert_allclose(found, expected, atol=0.01)
    assert np.isnan(beats["samples"][0]).sum() == np.ceil(fs - beats["r"][0] * fs / FS)


def test_weights_vectors_integers_and_booleans_reach_every_output(folder, out, tmp_path):
    weights = {"matrix": np.random.default_rng(0).normal(size=(72, 3)), "bias": 2}

    def network(x, weights):
        code = x[:, 0] @ weights["matrix"] + weights["bias"]
        return {"up": x[36, 0] > 1.6, "code": code.astype(jnp.float32), "top": x[:, 0].argmax()}

    stage = height(network, columns={"code": "", "top": "samples", "up": ""}, weights=weights)
    (folder / "broken.hea").write_text("?")
    jaxecg.run(folder, out, rhythm=True, stages=[stage])
    beats = table(out, "beats")
    assert list(beats.columns[-5:]) == ["label_confidence", "code", "top", "up", "shape"]
    assert (beats.top.dtype, beats.up.dtype) == (np.int64, bool) and 0 < beats.up.mean() < 1
    x, own = jaxecg.read(folder / "r1").signal, beats[beats.record == "r1"]
    cut = cut_by_hand(x, own.r, 36, 36)
    np.testing.assert_allclose(np.stack(own.code), cut @ weights["matrix"] + 2, atol=1e-4)
    assert list(own.top) == list(cut.argmax(axis=1)) and list(own.up) == list(cut[:, 36] > 1.6)

    frame = jaxecg.analyse(x, FS, unit="mV", stages=[stage]).beats.to_pandas()
    np.testing.assert_allclose(np.stack(frame.code), np.stack(own.code), atol=1e-4)
    cli("export", out, "-o", tmp_path / "csv")
    exported = pd.read_csv(tmp_path / "csv" / "beats.csv").query("record == 'r1'")
    np.testing.assert_allclose(exported[["code[0]", "code[1]", "code[2]"]], np.stack(own.code))
    cli("export", out, "--format", "wfdb", "-o", tmp_path / "wfdb")
    cli("report", out, "-o", tmp_path / "report.html")
    stored = json.loads(cli("info", out, "--json").stdout)["stages"]["height"]["columns"]
    assert stored[:2] == [["code", "float32", "", 3], ["top", "int64", "samples", None]]


def test_a_record_that_does_not_fit_has_nulls_and_the_reason(folder, out):
    two = np.stack([ecg(12).signal] * 2, axis=1)
    write_record(folder / "two", two)
    write_record(folder / "unitless", two, units=["adu", "adu"])

    def second_lead(x):
        _, second = x.T
        return {"top": second.argmax(), "up": second[36] > 0}

    stage = height(second_lead, columns={"top": "", "up": ""})
    summary = jaxecg.run(folder, out, lead="all", stages=[stage])
    assert (summary.done, set(summary.warnings)) == (5, {"r0", "r1", "r2", "unitless"})
    assert "height gives nulls: for an excerpt of shape (72, 1)" in summary.warnings["r0"]
    assert "unit=" in table(out, "records").set_index("record").warnings["unitless"]
    beats = table(out, "beats")
    assert list(beats.top.notna()) == list(beats.up.notna()) == list(beats.record == "two")

    with pytest.warns(UserWarning, match="no voltage unit"):
        assert np.isnan(jaxecg.analyse(two, FS, stages=[height()]).beats["pp_mv"]).all()
    found = jaxecg.analyse(1000 * two, FS, stages=[height(unit="uV")]).beats["pp_mv"]
    assert 1 < found.min() < found.max() < 1.6
    jaxecg.run(folder / "unitless", out, stages=[height(unit="uV")], overwrite=True)
    np.testing.assert_allclose(table(out, "beats").pp_mv * 1000, found, atol=0.01)


def test_maxima_and_minima_pass_nan_on():
    """With XLA's default options a CPU passes over it, and a cut excerpt would get a number."""

    def extremes(x):
        hidden = jnp.maximum(x[:, 0] @ np.ones((len(x), 64), np.float32), 0)
        return {"top": x.max(), "bottom": x[:, 0].min(), "pooled": hidden.max()}

    x, columns = ecg(300).signal.copy(), dict.fromkeys(["top", "bottom", "pooled"], "")
    x[::1000] = np.nan
    stage = jaxecg.per_beat(extremes, name="extremes", columns=columns, **AROUND)
    beats = jaxecg.analyse(x, FS, unit="mV", stages=[stage]).beats
    top = cut_by_hand(x[:, None], beats["r"], 36, 36).max(axis=1)
    assert np.isnan(top).sum() > 10
    np.testing.assert_allclose(beats["top"], top, atol=1e-5)
    for name in columns:
        np.testing.assert_array_equal(np.isnan(beats[name]), np.isnan(top))


def test_a_vector_keeps_its_length():
    signals, stage = [ecg(10).signal, ecg(10, fs=250).signal], excerpts(**AROUND)
    with pytest.warns(UserWarning, match="other lengths.*fs="):
        beats = jaxecg.analyse_batch(signals, [FS, 250], unit="mV", stages=[stage]).beats
    assert list(np.isnan(beats["samples"]).all(axis=1)) == list(beats["record"] == 1)


def test_nothing_to_work_on_gives_empty_tables():
    stages = [height(), windows(seconds=1)]
    for signals in ([], [np.zeros(0)]):
        found = jaxecg.analyse_batch(signals, FS, unit="mV", stages=stages)
        assert found.beats["pp_mv"].shape == (0,) and found.cut["samples"].shape == (0, FS)


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        (lambda: height(lambda x: {"pp_mv": x}), r"pp_mv as float32 of shape \(72, 1\); return a"),
        (lambda: height(lambda x: {"pp_mv": x[:0, 0]}), r"shape \(0,\)"),
        (lambda: height(lambda x: {"pp_mv": 1j * x.sum()}), "complex64"),
        (lambda: height(lambda x: {}), "lacks the column pp_mv"),
        (lambda: height(lambda x: {"pp_mv": 1, "qq": 2}), "has the undeclared qq"),
        (lambda: height(lambda x: x.max()), "returns no dict"),
        (lambda: height(lambda x: {"pp_mv": float(x.max())}), "ConcretizationTypeError.*pure JAX"),
        (
            lambda: height(lambda x: {"pp_mv": jnp.ones(5) @ x}),
            r"shape \(72, 1\), its function fails",
        ),
        (lambda: height(lambda x: jax.debug.print("{}", x) or peak_to_peak(x)), "calls back"),
        (lambda: height(weights={"act": jnp.tanh}), "weights hold a"),
        (lambda: height(columns={"qt_ms": "ms"}), "the column qt_ms is taken by jaxecg"),
        (lambda: height(columns={"Record": ""}), "the column Record is taken"),
        (lambda: [height(), height(name="other")], "pp_mv is taken by the stage height"),
        (lambda: [height(), height(columns={"other": ""})], "the name height is taken"),
        (lambda: height(name="hrv"), "the name hrv is taken"),
        (lambda: jaxecg.per_window(whole, name="Beats", columns={"a": ""}, seconds=1), "taken"),
        (lambda: jaxecg.per_window(whole, name="w", columns={"stop_s": ""}, seconds=1), "taken"),
        (lambda: height(name="../up"), "cannot name a stage"),
        (lambda: height(columns={"a b": ""}), "cannot name a stage or a column"),
        (lambda: height(columns=["pp_mv"]), "the unit of each column"),
        (lambda: height(columns={}), "the unit of each column"),
        (lambda: height(before_s=-1), "before_s must be a number from 0"),
        (lambda: height(before_s=0, after_s=0), "must be a positive"),
        (lambda: height(unit="mmHg"), "no voltage"),
        (lambda: windows(seconds=1e6), "at most 86,400 s"),
        (lambda: windows(seconds=1, step_s=0), "step_s must be a positive"),
        (lambda: [peak_to_peak], "a stage is a result of jaxecg.per_beat"),
    ],
)
def test_a_bad_stage_is_refused_before_any_work(folder, out, stages, message):
    with pytest.raises(jaxecg.JaxEcgError, match=message):
        jaxecg.run(folder, out, stages=stages())
    assert not out.exists()
    with pytest.raises(jaxecg.JaxEcgError, match=message):
        jaxecg.analyse(ecg(10).signal, FS, unit="mV", stages=stages())


def test_a_run_resumes_with_new_changed_and_removed_records(folder, out, tmp_path):
    def stages():
        mean = jaxecg.per_window(
            lambda x: {"mean": jnp.nanmean(x)[None]}, name="level", columns={"mean": ""}, seconds=5
        )
        return [height(lambda y: {"pp_mv": y[:, 0].max() - y[:, 0].min()}), mean]

    jaxecg.run(folder, out, stages=stages())
    before = visible_files(out)
    assert jaxecg.run(folder, out, stages=stages()[::-1]).skipped == 3
    assert visible_files(out) == before
    write_record(folder / "a", ecg(10, fs=250).signal, fs=250)
    write_record(folder / "r1", ecg(11, seed=9).signal)
    (folder / "r2.hea").unlink()
    summary = jaxecg.run(folder, out, stages=stages(), prune=True)
    assert (summary.done, summary.skipped, summary.removed) == (2, 1, 1)
    next((out / "level").iterdir()).unlink()
    assert jaxecg.run(folder, out, stages=stages()).done > 0
    jaxecg.run(folder, tmp_path / "fresh", stages=stages())
    for name in ("beats", "level"):
        found, fresh = (
            table(own, name).sort_values(["record", "r" if name == "beats" else "start_s"])
            for own in (out, tmp_path / "fresh")
        )
        pd.testing.assert_frame_equal(found.reset_index(drop=True), fresh.reset_index(drop=True))
    jaxecg.run(folder, out, overwrite=True)
    assert not list((out / "level").iterdir()) and "pp_mv" not in table(out, "beats")


@pytest.mark.parametrize(
    "use",
    [
        lambda held, x: x * held,
        lambda held, x: jax.jit(lambda y: y * held)(x),
        lambda held, x: jax.lax.cond(x > 0, lambda: held, lambda: 0 * held),
        lambda held, x, key=jax.random.key(0): held * jax.random.normal(key),  # noqa: B008
    ],
    ids=["plain", "in a jit", "in a branch", "with a key"],
)
def test_a_large_captured_array_is_part_of_the_fingerprint(use):
    def traced(last):
        held = np.append(np.ones(5000), last).astype("f")
        return Function("a", ["y"], lambda x: {"y": use(held, x[0, 0]).sum()}, None).traced(9, 1)

    assert traced(1) == traced(1) != traced(2)


def test_any_change_to_a_stage_is_noticed(folder, out):
    held, weights, state = np.ones(5000, "f"), [np.ones(5000)], {"gain": 1.0}

    def helper(x):
        return state["gain"] * x.max()

    def fn(x, weights):
        return {"pp_mv": helper(x) * (weights[0] * held * x[0, 0] ** 0).mean()}

    def assert_refused(message, stages):
        with pytest.raises(jaxecg.JaxEcgError, match=f"other settings.*{message}.*--overwrite"):
            jaxecg.run(folder, out, stages=stages)

    jaxecg.run(folder, out, stages=(stage := height(fn, weights=weights)))
    first = table(out, "beats").pp_mv
    for place, key, what in ((held, 2500, "function"), (weights[0], 2500, "weights")):
        place[key] = 1.001
        assert_refused(f"the {what} of the stage height ha", stage)
        place[key] = 1
    assert_refused("before_s was 0.1 and is now 0.2", height(fn, weights=weights, before_s=0.2))
    assert_refused("columns was", height(fn, weights=weights, columns={"pp_mv": "uV"}))
    assert_refused("the stage height is not given any more", [])
    assert_refused("the stage cut is new", [stage, windows(seconds=1)])
    assert jaxecg.run(folder, out, stages=stage).skipped == 3
    state["gain"] = 2.0
    assert_refused("the function of the stage height has changed", stage)
    weights[0] *= 2
    jaxecg.run(folder, out, stages=stage, overwrite=True)
    np.testing.assert_allclose(table(out, "beats").pp_mv, 4 * first, rtol=1e-5)


MINE = """
import jax.numpy as jnp
import jaxecg
from neighbour import GAIN

def peak(x, weights):
    return {"pp_mv": GAIN * weights * (x[:, 0].max() - x[:, 0].min())}

height = jaxecg.per_beat(
    peak, name="height", columns={"pp_mv": "mV"}, before_s=0.1, after_s=0.1, weights=jnp.ones(())
)
spread = jaxecg.per_window(
    lambda x: {"sd_mv": jnp.nanstd(x)}, name="spread", columns={"sd_mv": "mV"}, seconds=10
)
"""


def test_the_command_takes_stages_from_a_file_or_a_module(folder, out, tmp_path, monkeypatch):
    (code := tmp_path / "code").mkdir()
    (code / "mine.py").write_text(MINE)
    (code / "neighbour.py").write_text("GAIN = 1")
    monkeypatch.setattr(plan, "_MOST_RECORDS", 1)
    monkeypatch.setattr(sys, "path", list(sys.path))
    flags = [f"--stage={code / 'mine.py'}:{name}" for name in ("height", "spread")]
    cli("run", folder, "-o", out, "--workers", 2, *flags)
    jaxecg.run(folder, tmp_path / "here", stages=[height()])
    pd.testing.assert_frame_equal(table(out, "beats"), table(tmp_path / "here", "beats"))
    assert len(table(out, "spread")) == 6

    again = [*COMMAND, "run", folder, "-o", out, "--stage", "mine:height", "--stage", "mine:spread"]
    assert "3 already done" in in_new_process(*again, cwd=code).stdout
    (code / "neighbour.py").write_text("GAIN = 1.5")
    assert "stage height has changed" in in_new_process(*again, cwd=code, code=2).stderr

    (code / "bad.py").write_text("1 / 0")
    for address, message in {
        "mine.py": "FILE.py:NAME",
        f"{code}/none.py:height": "no such file",
        f"{code}/mine.py:peak": "no stage named peak; choose from height, spread",
        f"{code}/bad.py:height": "bad.py: it fails (ZeroDivisionError",
        "no_such_module:height": "ModuleNotFoundError",
    }.items():
        assert message in cli("run", folder, "-o", out, "--stage", address, code=2).stderr


def test_a_function_that_cannot_reach_the_workers_stops_the_run(folder, out, monkeypatch):
    monkeypatch.setattr(plan, "_MOST_RECORDS", 1)
    lock = threading.Lock()
    locked = height(lambda x: lock and peak_to_peak(x))
    with pytest.raises(jaxecg.JaxEcgError, match=r"cannot be sent.*--workers 1"):
        jaxecg.run(folder, out, stages=[locked], workers=2)
    unsteady = height(lambda x: {"pp_mv": x.max() * np.random.default_rng().random()})
    with pytest.raises(
        jaxecg.JaxEcgError, match="in a worker, the stage height computes something"
    ):
        jaxecg.run(folder, out, stages=[unsteady], workers=2, overwrite=True)
    assert not list(out.rglob("*.parquet"))
