import functools
import gc
import json
import os
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import FS, METHODS, ecg, find_beats, in_new_process
from hypothesis import given
from hypothesis import strategies as st

import jaxecg
from jaxecg.engine import compiler
from jaxecg.engine.arrays import as_waveform
from jaxecg.engine.cutting import plan_tiles
from jaxecg.engine.options import ONE_SHAPE, Options
from jaxecg.engine.tiling import TILE_SLOTS, Waveform
from jaxecg.engine.waveforms import Waveforms


def noisy(seconds=1200):
    x = ecg(seconds, noise_mv=0.15, ectopic_share=0.1).signal.copy()
    x[205 * FS : 213 * FS] = np.nan
    return x


@given(st.integers(1, 10**7), st.sampled_from([8, 44, 64, 1422]))
def test_tiles_own_every_sample_once(length, per_slot):
    ((shape, pieces),) = plan_tiles(
        Waveforms([Waveform(None, length, 1, per_slot)]), TILE_SLOTS
    ).items()
    begins, ends = (pieces.origin + x * per_slot for x in (pieces.first_slot, pieces.stop_slot))
    assert begins[0] <= 0 and ends[-1] >= length
    assert ends[:-1].tolist() == begins[1:].tolist()
    assert all(0 <= first < stop <= shape.slots for _, _, first, stop in zip(*pieces, strict=True))


@pytest.mark.parametrize("method", METHODS)
def test_cuts_do_not_change_the_result(method):
    waveforms = [as_waveform(noisy(), FS), as_waveform(noisy()[: 10 * FS], FS)]
    small = find_beats(waveforms, method, ONE_SHAPE)
    large = find_beats(waveforms, method, Options(tile_slots=(3584,)))
    for one, other in zip(small, large, strict=True):
        assert len(one.r) > 9
        np.testing.assert_array_equal(one.r, other.r)
        np.testing.assert_array_equal(one.usable, other.usable)
        np.testing.assert_allclose(one.confidence, other.confidence, atol=1e-3)


def test_a_thousand_lengths_compile_a_handful_and_ignore_their_neighbours():
    rng, x = np.random.default_rng(0), noisy()
    lengths = rng.permutation(np.unique(np.geomspace(700, len(x), 1100).astype(int)))
    records = [x[-n:] * rng.choice([1, -1000]) for n in lengths]
    before = len(compiler.compile_times)
    together = jaxecg.detect_batch(records, FS)
    assert len(records) > 1000 and len(compiler.compile_times) - before <= len(TILE_SLOTS) + 2
    for seconds in (10, 30, 60):
        jaxecg.detect(x[: seconds * FS], FS)
    jaxecg.detect(x, FS)
    before = len(compiler.compile_times)
    for record, r in list(zip(records, together, strict=True))[::20]:
        np.testing.assert_array_equal(jaxecg.detect(record, FS), r)
    assert len(compiler.compile_times) == before


def test_positions_are_exact_beyond_what_float32_can_count():
    period = ecg(16, variability=0, rate_bpm=60).signal

    class Repeating:
        def __getitem__(self, span):
            return period[np.arange(span.start, span.stop) % len(period)]

    (found,) = find_beats([Waveform(Repeating(), 3200 * len(period), 1, 64)], "fusion", Options())
    assert found.r[-1] > 2**24
    np.testing.assert_array_equal(found.r[-32:-16] - 3197 * len(period), found.r[16:32])


def test_all_local_devices_work_and_agree(tmp_path):
    np.save(tmp_path / "x.npy", noisy())
    script = (
        "import jaxecg, numpy, json; from jaxecg.engine.compiler import _programs\n"
        "r = jaxecg.detect(numpy.load('x.npy'), 360).tolist()\n"
        "print(json.dumps([r, sorted({key[1].id for key in _programs})]))"
    )
    flags = os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=3"
    env = os.environ | {"XLA_FLAGS": flags}
    r, used = json.loads(in_new_process(sys.executable, "-c", script, cwd=tmp_path, env=env).stdout)
    assert (r, used) == (jaxecg.detect(noisy(), FS).tolist(), [0, 1, 2])


def test_the_code_that_users_run_gives_the_same_results(tmp_path):
    np.save(tmp_path / "x.npy", noisy())
    script = (
        "import jaxecg, numpy\n"
        "found = jaxecg.analyse(numpy.load('x.npy'), 360, waves=True, hrv=True, unit='mV')\n"
        "found.beats.to_pandas().to_pickle('beats'); found.hrv.to_pandas().to_pickle('hrv')"
    )
    env = os.environ | {"JAX_DISABLE_MOST_OPTIMIZATIONS": "0", "XLA_FLAGS": ""}
    in_new_process(sys.executable, "-c", script, cwd=tmp_path, env=env)
    found = jaxecg.analyse(noisy(), FS, waves=True, hrv=True, unit="mV")
    assert np.isfinite(found.hrv["lf_ms2"]).any() and "V" in found.beats["label"]
    beats, hrv = (pd.read_pickle(tmp_path / name) for name in ("beats", "hrv"))
    np.testing.assert_allclose(beats.precise_s, found.beats["precise_s"], rtol=0, atol=1e-4)
    pd.testing.assert_frame_equal(beats, found.beats.to_pandas(), rtol=0, atol=1e-3)
    pd.testing.assert_frame_equal(hrv, found.hrv.to_pandas(), rtol=1e-3)


def test_ever_new_programs_do_not_use_up_the_memory_mappings(monkeypatch, request):
    # Each drop of the programs collects garbage, which need not walk what other tests have left.
    gc.freeze()
    request.addfinalizer(gc.unfreeze)

    def mappings_after(sizes):
        for x in (np.ones(size, np.float32) for size in sizes):
            program = compiler.compiled("sums", running_sums, jax.devices()[0], x)
            assert program(x)[-1] == len(x)
        return compiler._count_mappings()

    def running_sums(x):
        return x.cumsum()

    monkeypatch.setattr(compiler, "_programs", {})
    monkeypatch.setattr(compiler, "_mappings", [])
    monkeypatch.setattr(compiler, "_jitted", functools.cache(compiler._jitted.__wrapped__))
    before = mappings_after([100])
    five_programs = mappings_after(range(101, 106)) - before
    assert five_programs > 0
    monkeypatch.setattr(compiler, "_MOST_MAPPINGS", five_programs)
    assert mappings_after([*range(106, 126), 100]) - before < 2.5 * five_programs
