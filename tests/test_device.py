"""The layer for users' own jit and vmap, and what every method becomes on a GPU."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FS, METHODS, PUBLISHED, ecg, eventful

import jaxecg
from jaxecg.dsp.backend import traced_for
from jaxecg.engine.decoding import Stored, close_batch, make_tiles
from jaxecg.io.weights import load_weights
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.hrv.measures import IntervalWindow, measure_window
from jaxecg.methods.hrv.parameters import HrvParameters
from jaxecg.methods.labels.shapes import EXCERPT
from jaxecg.methods.labels.verdict import BeatWindow, label_window
from jaxecg.methods.measuring.measurement import measure
from jaxecg.methods.measuring.median_beat import median_of_strip, median_of_strips
from jaxecg.methods.measuring.parameters import MOST_BEATS, MeasureParameters
from jaxecg.stages.arrests.one_tile import revised_in_tile
from jaxecg.stages.delineate.waves import wave_kernel
from jaxecg.stages.denoise.leads import denoise_kernel
from jaxecg.stages.detect.kernel import beat_kernel
from jaxecg.stages.measure.montage import reported_leads

DENOISERS = ["fusion", "wavelet_morphology", "wavelet_baseline"]


def test_the_device_layer_equals_the_array_functions():
    x = np.stack([ecg(20, seed=k, rate_bpm=60 + 30 * k).signal for k in range(2)])
    x[0, 3000:3100] = np.nan
    lengths = np.array([len(x[0]), 5000])

    @jax.jit
    @jax.vmap
    def analyse(x, length):
        beats = jaxecg.device.detect(x, FS, length=length)
        waves = jaxecg.device.delineate(x, FS, beats.r, length=length)
        return beats, waves, jaxecg.device.denoise(x, FS, length=length)

    beats, waves, clean = analyse(x, lengths)
    for k, length in enumerate(lengths):
        table, count = jaxecg.delineate(x[k, :length], FS), beats.count[k]
        np.testing.assert_array_equal(beats.r[k, :count], table["r"])
        assert np.all(beats.r[k, count:] == -1) and np.all(beats.confidence[k, count:] == 0)
        for name in ("p_on", "qrs_off", "t_off"):
            np.testing.assert_array_equal(waves[name][k, :count] + table["r"], table[name])
        expected = jaxecg.denoise(x[k, :length], FS)
        np.testing.assert_allclose(clean[k, :length], expected, atol=1e-4)


@pytest.mark.parametrize("room_s", [30, 660])
def test_labels_and_hrv_on_the_device_are_those_of_an_analysis(room_s):
    x = np.stack([eventful()[: room_s * FS], eventful()[::-1][: room_s * FS]])
    x[1, : 20 * FS] = eventful()[260 * FS : 280 * FS]
    lengths, starts = np.array([room_s * FS, 20 * FS]), np.arange(0, room_s, 300.0)

    @jax.jit
    @jax.vmap
    def analyse(x, length):
        beats = jaxecg.device.label(x, FS, length=length)

        def in_window(start):
            covered = length / FS - start
            return jaxecg.device.hrv(beats.r / FS - start, beats.nn_ms, duration_s=covered)

        return beats, jax.vmap(in_window)(starts)

    beats, hrv = jax.device_get(analyse(x, lengths))
    for k, length in enumerate(lengths):
        found, count = jaxecg.analyse(x[k, :length], FS, hrv=True), beats.count[k]
        np.testing.assert_array_equal(beats.r[k, :count], found.beats["r"])
        assert ["NSVFQ"[own] for own in beats.label[k, :count]] == list(found.beats["label"])
        assert (beats.label[k, count:] == -1).all() and np.isnan(beats.nn_ms[k, count:]).all()
        confidence = found.beats["label_confidence"]
        np.testing.assert_allclose(beats.confidence[k, :count], confidence, atol=2e-3)
        in_episodes = found.episodes["beats"][found.episodes["kind"] == "af"].sum()
        assert beats.fibrillation[k].sum() == in_episodes
        assert bool(in_episodes) == (k == 1 or room_s > 300)
        figures = 60_000 / np.nanmean(beats.rr_ms[k]), np.nanmax(beats.rr_ms[k])
        expected = [found.records[name][0] for name in ("heart_rate_bpm", "longest_rr_ms")]
        np.testing.assert_allclose(figures, expected, rtol=1e-5)
        assert set(hrv) == set(found.hrv.columns[3:])
        for name, values in hrv.items():
            own = values[k, : len(found.hrv)]
            np.testing.assert_allclose(own, found.hrv[name], rtol=0.01, atol=1e-3, err_msg=name)


def pipelines():
    for method in METHODS:
        yield pytest.param(beat_kernel(method).function, 2, False, id=f"detect {method}")
    for method in ("fusion", "dwt", "kmeans"):
        yield pytest.param(wave_kernel(method).function, 1, True, id=f"delineate {method}")
    for method in DENOISERS:
        yield pytest.param(denoise_kernel(method).function, 1, False, id=method)


def arguments(leads, anchored, slots):
    shape = jax.ShapeDtypeStruct
    tile = Tile(shape((4, leads, slots * 88), jnp.float32), shape((4, leads, slots), bool))
    return (tile, shape((4, slots), jnp.int32)) if anchored else (tile,)


def scan_lengths(jaxpr):
    for equation in jaxpr.eqns:
        if equation.primitive.name == "scan":
            yield equation.params["length"]
        for value in jax.tree.leaves(equation.params):
            if hasattr(value, "eqns"):
                yield from scan_lengths(value)


def faults(function, *shapes):
    with traced_for("gpu"):
        traced = jax.jit(function).trace(*shapes)
        text, jaxpr = traced.lower(lowering_platforms=("cuda",)).as_text(), traced.jaxpr
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)
    found = {
        "host callback": re.search(r"custom_call|stablehlo\.(send|recv|infeed|outfeed)", text),
        # Python's own numbers appear as scalars, which are narrowed before any use.
        "float64": re.search(r"xf64>", text),
        "TF32": any(line.count("HIGHEST") < 2 for line in products),
        "long loop": max(scan_lengths(jaxpr), default=0) > 128,
        "open loop": "while[" in str(jaxpr),
    }
    return [name for name, present in found.items() if present]


@pytest.mark.parametrize(("kernel", "leads", "anchored"), list(pipelines()))
def test_every_pipeline_lowers_cleanly_for_cuda(kernel, leads, anchored):
    # In 64-bit mode, so that a careless constant shows instead of being narrowed.
    with jax.enable_x64():
        assert faults(kernel, *arguments(leads, anchored, 3584)) == []


@pytest.mark.parametrize("stage", ["labels", "arrests", "hrv"])
def test_the_work_on_windows_lowers_cleanly_for_cuda(stage):
    def of(*shape, dtype=np.float32):
        return jax.ShapeDtypeStruct((3, *shape), dtype)

    if stage == "labels":
        function = partial(label_window, templates=None, weights=load_weights("labels"))
        window = BeatWindow(of(2, 32, EXCERPT), of(32), of(32), of(32, dtype=bool))
    elif stage == "arrests":
        flags, marks = of(64, dtype=bool), (of(20, dtype=np.int32), of(20))
        window = Tile(of(2, 64 * 88), of(2, 64, dtype=bool)), of(2, 64, dtype=bool), flags, *marks

        def function(inputs):
            return revised_in_tile(*inputs)
    else:
        function = partial(measure_window, params=HrvParameters(), window_s=300, time_scale=1)
        window = IntervalWindow(of(32), of(32), of(), of())
    with jax.enable_x64():
        assert faults(jax.vmap(function), window) == []


def test_median_beats_and_their_measurement_lower_cleanly_for_cuda():
    params, montage = MeasureParameters(), reported_leads(("I", "II")).montage
    weights = load_weights("bounds+electrodes")

    def measured(tile, anchors):
        beat = median_of_strip(tile, anchors, params)
        strips = jax.tree.map(lambda x: jnp.stack([x] * MOST_BEATS), beat)
        rr_s, slot_s, fs = np.float32([1, 0.18, 360])
        whole = median_of_strips(strips, params)
        return measure(whole, rr_s, slot_s, fs, np.ones(2, bool), montage, weights, params)

    with jax.enable_x64():
        assert faults(jax.vmap(measured), *arguments(2, True, 64)) == []


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_printed_methods_lower_for_cuda_with_loops_over_their_peaks(name):
    method = f"{name}:paper"
    with jax.enable_x64():
        assert faults(beat_kernel(method).function, *arguments(1, False, 64)) in ([], ["open loop"])
        if name in ("dwt", "kmeans"):
            assert faults(wave_kernel(method).function, *arguments(1, True, 64)) == []


@pytest.mark.parametrize("dtype", [jnp.int16, jnp.int32, jnp.float32])
def test_making_tiles_and_closing_gaps_lowers_cleanly_for_cuda(dtype):
    def prepare(stored, first):
        return close_batch(False, *make_tiles(4, 2, 88, stored, first))

    shape = jax.ShapeDtypeStruct
    stored = Stored(shape((16, 64 * 88), dtype), *(shape((16, n), jnp.int32) for n in (2, 4)))
    with jax.enable_x64():
        assert faults(prepare, stored, shape((), jnp.int32)) == []


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda x: x @ x, "TF32"),
        (lambda x: x * np.ones(500), "float64"),
        (partial(jax.lax.scan, lambda total, x: (total + x, total), jnp.float32(0)), "long loop"),
    ],
)
def test_the_lowering_check_sees_faults(function, fault):
    with jax.enable_x64():
        assert faults(function, jax.ShapeDtypeStruct((500,), jnp.float32)) == [fault]
