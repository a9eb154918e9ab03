"""`jaxecg.method`, `--set` and `jaxecg methods`."""

import dataclasses
import json
import pickle
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pyarrow.parquet as pq
import pytest
import wfdb
from helpers import FS, assert_same_beats, cli, ecg, table, write_record

import jaxecg
from jaxecg.cli import throughput
from jaxecg.cli.setting import with_settings
from jaxecg.methods.choice import look_up, parameters_in, parameters_of
from jaxecg.methods.common.schema import Number, Several, as_text, flat
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.registry import DELINEATORS, NAMES, ROLES
from jaxecg.stages.detect import detection
from jaxecg.stages.kernels import bind

MADE = ecg(20, rate_bpm=200)
#: At 200 a minute it drops beats. All tests use it, so that it is compiled once.
SLOW = jaxecg.method("morph", refractory_s=0.35)
SET = ["--method", "morph", "--set", "refractory_s=0.35"]
RETIRED = {"doubtful_if_crowded": 0.5, "crowded_s": 2, "settled": 0.6, "news": 0}


def trace(chosen, change=lambda parameters: parameters):
    """Traces all that the method does, without compiling it."""
    tile = Tile(jax.ShapeDtypeStruct((64 * 88,), jnp.float32), jax.ShapeDtypeStruct((64,), bool))
    for own in ROLES.values():
        # The denoiser of a published method with beats is a part of its detector.
        is_shared = own is ROLES["denoising"] and chosen.name in DELINEATORS
        if chosen.name in own and (not is_shared or chosen == jaxecg.method("fusion")):
            algorithm = look_up(own, chosen)
            anchors = [jax.ShapeDtypeStruct((64,), jnp.int32)] * (own is DELINEATORS)
            function = bind(algorithm._replace(parameters=change(algorithm.parameters)))
            jax.eval_shape(function, tile, *anchors)


def watched(read, parameters):
    """The same parameters, which note the ones that are read."""

    def get(self, name):
        if name in leaves:
            read.add(leaves[name].metadata["meaning"])
        return object.__getattribute__(self, name)

    values = {own: getattr(parameters, own.name) for own in dataclasses.fields(parameters)}
    leaves = {own.name: own for own, x in values.items() if not dataclasses.is_dataclass(x)}
    watching = type("Watching", (type(parameters),), {"__getattribute__": get})
    return watching(*(x if own.name in leaves else watched(read, x) for own, x in values.items()))


@pytest.mark.parametrize("name", NAMES)
def test_every_parameter_has_one_name_and_is_used(name):
    known, read = parameters_of(name), set()
    for algorithm in (own[name] for own in ROLES.values() if name in own):
        listed = list(flat(algorithm.parameters, algorithm.prefix))
        assert (
            listed == list(parameters_in(algorithm).values()) == [known[own.name] for own in listed]
        )
    assert all(own.checked(own.value) == own.value for own in known.values())
    trace(jaxecg.method(name), partial(watched, read))
    unused = [key for key, own in known.items() if own.meaning not in read]
    assert unused == (list(RETIRED) if name == "fusion" else [])


@pytest.mark.parametrize("key", RETIRED)
def test_a_released_parameter_without_a_meaning_is_accepted_with_a_warning(key):
    with pytest.warns(UserWarning, match=f"fusion: {key} has no effect") as caught:
        chosen = jaxecg.method("fusion", threshold=0.6, **{key: RETIRED[key]})
    assert [warning.filename for warning in caught] == [__file__]
    assert chosen.parameters[key] == RETIRED[key]


def test_the_command_line_warns_of_such_a_parameter(tmp_path):
    path = write_record(tmp_path / "a", MADE.signal)
    plain, result = cli("detect", path), cli("detect", path, "--set", "news=2")
    assert result.stdout == plain.stdout
    assert (
        result.stderr
        == f"warning: fusion: news has no effect any more; leave it out\n{plain.stderr}"
    )


@pytest.mark.parametrize("end", ["low", "high"])
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.filterwarnings("ignore:.*has no effect any more")
def test_the_ends_of_the_ranges_can_be_computed(name, end):
    chosen = jaxecg.method(name)
    for key, own in parameters_of(name).items():
        if isinstance(own.allowed, Number) and not key.endswith(("_db", "transition_hz")):
            chosen = jaxecg.method(chosen, **{key: getattr(own.allowed, end)})
        elif isinstance(own.allowed, Several) and key != "band_hz":
            both = own.allowed.each[:2]
            both = both[::-1] if own.allowed.order == "descending" else both
            chosen = jaxecg.method(chosen, **{key: both})
    assert chosen.changes
    trace(chosen)


def test_a_method_is_a_frozen_value():
    same = jaxecg.method("morph", refractory_s=np.float64(0.35), levels=[4.0, 3])
    assert same == SLOW == pickle.loads(pickle.dumps(SLOW)) == eval(repr(SLOW))
    assert jaxecg.method(SLOW, levels=np.array([4, 3])) == SLOW
    assert jaxecg.method("fusion", marr_widths_s=np.array([0.013, 0.026])).changes == ()
    assert len({same, SLOW, jaxecg.method("morph"), jaxecg.method(SLOW, refractory_s=0.2)}) == 2
    assert (SLOW.name, SLOW.parameters["refractory_s"], SLOW.parameters["floor"]) == (
        "morph", 0.35, 0.6,
    )  # fmt: skip
    with pytest.raises(dataclasses.FrozenInstanceError):
        SLOW.name = "dwt"


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("pan", {}, "no method 'pan'; choose from fusion, dwt"),
        (None, {}, "a method is a name"),
        ("dwt", {"wavlet": "db4"}, r"dwt: .* 'wavlet' \(is it wavelet\?\); choose from .*level"),
        ("dwt", {"wavelet": "bior2.2"}, "db, sym and coif"),
        ("dwt", {"wavelet": "db20", "level": 6}, "context serves 5.5 s"),
        ("dwt", {"baseline_below_hz": 0.3, "baseline_wavelet": "db8"}, "context serves 14 s"),
        ("dwt", {"level": 3.5}, "a whole number from 1 to 6"),
        ("dwt", {"share": True}, "share cannot be True"),
        ("dwt", {"share": np.nan}, "0.01 to 2"),
        ("dwt", {"share": "0.3"}, "0.01 to 2"),
        ("kmeans", {"window_s": 60}, r"1.4 to 13 \(in s\), since a tile has no more context"),
        ("fusion", {"low_pass_hz": 40}, "only 34 .* the weights were trained with it"),
        ("fusion", {"marr_widths_s": (0.01, 0.02)}, "only 0.013,0.026"),
        ("fusion", {"doubtful": (0.9, 0.1)}, "2 ascending values"),
        ("mexhat", {"widths_s": 0.02}, "2 to 7 descending values"),
        ("teager:paper", {"band_hz": (2, 20)}, "does not fit between 0 and 180 Hz"),
    ],
)
def test_a_bad_choice_is_told_what_is_allowed(name, values, message):
    with pytest.raises(jaxecg.JaxEcgError, match=message):
        jaxecg.method(name, **values)


def test_the_parameters_reach_arrays_devices_and_plots():
    assert_same_beats(jaxecg.detect(MADE.signal, FS, "morph"), MADE.r)
    r = jaxecg.detect(MADE.signal, FS, SLOW)
    assert len(r) > 10 and np.diff(r).min() >= 0.35 * FS
    detect = jax.jit(jaxecg.device.detect, static_argnums=(1, 2))
    on_device = detect(MADE.signal, FS, SLOW)
    np.testing.assert_array_equal(on_device.r[: on_device.count], r)
    figure = jaxecg.plot(MADE.signal, FS, SLOW, stages=True)
    assert figure.axes[0].get_title("left") == "morph refractory_s=0.35"


def test_the_vote_of_several_leads_follows_the_parameters():
    made = ecg(10, rate_bpm=200)
    r = jaxecg.detect_batch([np.stack([made.signal] * 2, axis=1)], FS, SLOW)[0]
    assert len(r) > 5 and np.diff(r).min() >= 0.35 * FS


def test_the_limits_of_a_regular_rhythm_move_teagers_threshold():
    def beats_found(limits):
        # In regular rhythm the threshold is the signal level, and nothing is searched again.
        chosen = jaxecg.method("teager", share=1, floor=1, regular_rr=limits)
        return len(jaxecg.detect(ecg(60).signal, FS, chosen))

    assert beats_found((0, 10)) < 0.8 * beats_found((9, 10))


def test_a_denoiser_takes_its_own_parameters_and_no_others():
    x = ecg(20, noise_mv=0.1).signal
    idle = jaxecg.method("wavelet_threshold", deviations=0)
    np.testing.assert_allclose(jaxecg.denoise(x, FS, idle), x, atol=1e-5)
    assert look_up(ROLES["denoising"], jaxecg.method("dwt", baseline_wavelet="db4")) == look_up(
        ROLES["denoising"], jaxecg.method("wavelet_baseline", wavelet="db4")
    )._replace(prefix="baseline_")
    with pytest.raises(jaxecg.JaxEcgError, match=r"no part in its denoising.*baseline_wavelet"):
        jaxecg.denoise(x, FS, jaxecg.method("dwt", wavelet="db4"))


def test_delineating_several_leads_runs_only_the_chosen_method(monkeypatch):
    asked = []

    def beat_kernel(method, weights, real=detection.beat_kernel):
        asked.append(method)
        return real(method, weights)

    monkeypatch.setattr(detection, "beat_kernel", beat_kernel)
    x = ecg(10).signal
    (found,) = jaxecg.delineate_batch([np.stack([0 * x, x], axis=1)], FS, "dwt")
    assert set(asked) == {"dwt"} and np.isnan(found.leads[0]["qrs_on"]).all()
    assert np.isfinite(found["qrs_ms"]).all() and len(found) == len(ecg(10).r)


def test_set_reaches_the_commands(tmp_path, monkeypatch):
    path = write_record(tmp_path / "r", MADE.signal)
    wfdb.wrann("r", "atr", MADE.r, ["N"] * len(MADE.r), write_dir=str(tmp_path))
    expected = jaxecg.detect(jaxecg.read(path).signal, FS, SLOW).tolist()
    rows = cli("detect", path, *SET).stdout.split()[1:]
    assert [int(row.split(",")[0]) for row in rows] == expected
    scores = json.loads(cli("evaluate", path, *SET, "--json").stdout)
    assert (scores["pooled"]["tp"], scores["parameters"]["refractory_s"]) == (len(expected), 0.35)
    cli("plot", path, *SET, "-o", tmp_path / "strip.svg")
    assert "morph refractory_s=0.35" in (tmp_path / "strip.svg").read_text()
    monkeypatch.setattr(throughput, "measure_afresh", lambda load, _: {"is": load.method == SLOW})
    assert json.loads(cli("bench", *SET, "--json").stdout)["results"] == [{"is": True}]


def test_results_record_the_parameters_and_resume_only_with_them(tmp_path):
    path, out = write_record(tmp_path / "r", MADE.signal), tmp_path / "out"
    denoise = ["--denoise", "wavelet_threshold", "--set", "deviations=0"]
    cli("run", path, "-o", out, *SET, *denoise)
    assert np.diff(table(out, "beats").r).min() >= 0.35 * FS
    clean = jaxecg.read(next(out.glob("denoised/*.h5"))).signal
    np.testing.assert_allclose(clean, jaxecg.read(path).signal, atol=1e-5)
    settings = json.loads((out / "jaxecg.json").read_text())
    assert json.loads(pq.read_metadata(next(out.glob("beats/*"))).metadata[b"jaxecg"]) == settings
    assert settings["set"] == {"method": {"refractory_s": 0.35}, "denoise": {"deviations": 0}}
    assert (settings["method"], settings["parameters"]["denoise"]["deviations"]) == ("morph", 0)
    cli("report", out, "-o", tmp_path / "report.html")
    assert "method morph refractory_s=0.35" in (tmp_path / "report.html").read_text()

    said = cli("run", path, "-o", out, "--method", "morph", *denoise, code=2).stderr
    assert "method.refractory_s was 0.35 and is now its default" in said
    # As a release wrote it in which this was no parameter yet.
    del settings["parameters"]["detect"]["chain_s"]
    (out / "jaxecg.json").write_text(json.dumps(settings))
    idle = jaxecg.method("wavelet_threshold", deviations=0)
    assert jaxecg.run(path, out, method=SLOW, denoise=idle).skipped == 1
    with pytest.raises(jaxecg.JaxEcgError, match="chain_s was its default and is now"):
        jaxecg.run(path, out, method=jaxecg.method(SLOW, chain_s=0.02), denoise=idle)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["share"], "--set takes NAME=VALUE"),
        (["share=0.3", "share=0.4"], "names share twice"),
        (["share=high"], "share cannot be 'high'; it takes 0.01 to 2"),
        (["share=0,3"], "it takes 0.01 to 2"),
        (["wavelet=db4"], "write method.wavelet or denoise.wavelet"),
        (["denoise.share=1"], "no parameter 'denoise.share'"),
        (["denoise.wavelet=4"], "wavelet_threshold: wavelet cannot be 4"),
    ],
)
def test_a_bad_setting_stops_a_run_before_it_begins(tmp_path, settings, message):
    chosen = ["--method", "dwt", "--denoise", "wavelet_threshold"]
    chosen += [f"--set={setting}" for setting in settings]
    assert message in cli("run", tmp_path, "-o", tmp_path / "out", *chosen, code=2).stderr
    assert not (tmp_path / "out").exists()


def test_the_listed_defaults_can_be_typed_back():
    listed, short = json.loads(cli("methods", "--json").stdout), cli("methods").stdout
    assert [own["name"] for own in listed] == NAMES
    for name in NAMES:
        typed = [f"{key}={as_text(own.value)}" for key, own in parameters_of(name).items()]
        assert with_settings(name, typed) == jaxecg.method(name)
        assert all(setting in short for setting in typed) and f"{name}: " in short
    explained = cli("methods", "teager:paper").stdout
    assert "As printed in Zhang J, Xu C." in explained and "mean RR intervals" in explained
