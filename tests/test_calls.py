"""However the functions on arrays are called, alone or on several cores, the results are alike."""

import threading

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import FS, ecg, find_beats

import jaxecg
from jaxecg.engine import threads
from jaxecg.engine.arrays import as_waveform
from jaxecg.engine.options import ONE_SHAPE, for_one
from jaxecg.engine.pipeline import Pipeline
from jaxecg.engine.signals import Signal
from jaxecg.engine.tiling import Waveform

STRIP = ecg(10, noise_mv=0.1, ectopic_share=0.1).signal
LONGEST = 60 * 64


def with_a_pause():
    x = ecg(30).signal.copy()
    x[10 * FS : 17 * FS] = x[10 * FS] + np.random.default_rng(0).normal(0, 0.005, 7 * FS)
    return x


STRIPS = {
    "plain": lambda: STRIP,
    "counts on an offset": lambda: (STRIP * 200 + 2**30).astype(np.int32),
    "unsigned": lambda: (STRIP * 200 + 1000).astype(np.uint16),
    "as long as fits": lambda: ecg(11).signal[:LONGEST],
    "one sample": lambda: STRIP[:1],
    "noise": lambda: np.random.default_rng(0).standard_normal(len(STRIP)),
    "too fast": lambda: ecg(60).signal[::6],
    "a pause": with_a_pause,
    "two leads": lambda: np.stack([STRIP, -STRIP + ecg(10, noise_mv=0.2).signal / 9], axis=1),
}


@pytest.mark.parametrize("kind", STRIPS)
def test_a_strip_needs_no_pipeline_and_gives_what_that_would(kind, monkeypatch):
    waveform = as_waveform(STRIPS[kind](), FS)
    (stitched,) = find_beats([waveform], "fusion", ONE_SHAPE)
    monkeypatch.setattr(Pipeline, "__init__", lambda *_, **__: pytest.fail("it took the pipeline"))
    (direct,) = find_beats([waveform], "fusion", for_one(waveform))
    assert bool(len(direct.r)) == (kind not in ("one sample", "noise", "too fast"))
    assert direct.too_fast == (kind == "too fast")
    for own, other in zip(direct, stitched, strict=True):
        assert np.asarray(own).dtype == np.asarray(other).dtype
        np.testing.assert_allclose(own, other, rtol=0, atol=1e-3)


@pytest.mark.parametrize("kind", ["plain", "counts on an offset", "as long as fits", "two leads"])
def test_the_waves_of_a_strip_are_those_of_a_batch(kind):
    x = STRIPS[kind]()
    r = jaxecg.detect(x, FS)
    for beats in (r, np.sort(np.append(r, r[3] // 64 * 64 + (r[3] % 64 == 0)))):
        alone = jaxecg.delineate(x, FS, beats=beats, unit="mV")
        (among,) = jaxecg.delineate_batch([x], FS, beats=[beats], unit="mV")
        assert np.isfinite(alone["qt_ms"]).sum() > 5
        for one, other in zip((alone, *alone.leads), (among, *among.leads), strict=True):
            pd.testing.assert_frame_equal(one.to_pandas(), other.to_pandas(), rtol=0, atol=1e-3)


@pytest.mark.parametrize("gap", [np.nan, np.inf, 1e300])
def test_a_strip_with_a_gap_keeps_its_other_beats(gap):
    x, r = STRIP.copy(), jaxecg.detect(STRIP, FS)
    x[r[4] - 100 : r[4] + 100] = gap
    np.testing.assert_array_equal(jaxecg.detect(x, FS), np.delete(r, 4))


@pytest.fixture
def three_cores(monkeypatch):
    monkeypatch.setattr(threads, "granted_cores", lambda: 3)
    monkeypatch.setattr(threads, "_FEWEST_SAMPLES", 1000)


@pytest.mark.parametrize(("workers", "expected"), [(None, 4), (3, 3), (2, 2), (1, 1), (64, 4)])
def test_as_many_groups_work_at_once_as_there_are_workers(three_cores, workers, expected):
    """Up to one more than there are cores."""
    together = threading.Barrier(expected, timeout=60)

    def work(group, options):
        together.wait()
        assert not options.overlaps
        return range(12)[group]

    groups = threads.in_groups(work, [Signal(Waveform(None, 1000, 1, 64), FS)] * 12, workers)
    assert [len(own) for own in groups] == [12 // expected] * expected
    assert [k for own in groups for k in own] == list(range(12))


def test_the_cores_change_no_result_and_no_setting(three_cores):
    signals = [STRIP[k * 300 :] for k in range(6)] + [STRIP[:0], -STRIP]
    settings = dict(jax.config.values)
    beats = jaxecg.detect_batch(signals, FS, workers=1)
    for own, r in zip(jaxecg.detect_batch(signals, FS), beats, strict=True):
        np.testing.assert_array_equal(own, r)
    given = [r[::2] for r in beats]
    for table, r in zip(jaxecg.delineate_batch(signals, FS, beats=given), given, strict=True):
        np.testing.assert_array_equal(table["r"], r)
    alone, shared = (jaxecg.analyse_batch(signals, FS, workers=k) for k in (1, None))
    for name in ("beats", "records"):
        pd.testing.assert_frame_equal(*(getattr(x, name).to_pandas() for x in (alone, shared)))
    assert len(shared.beats) == sum(map(len, beats)) > 50 and dict(jax.config.values) == settings


def test_a_warning_counts_the_records_of_all_groups(three_cores):
    with pytest.warns(UserWarning, match="in 1 of the records, first in record 5") as caught:
        jaxecg.delineate_batch([STRIP] * 5 + [STRIPS["too fast"]()], FS)
    assert [own.filename for own in caught] == [__file__]


@pytest.mark.parametrize("workers", [0, -1, 1.5, "2", True])
def test_workers_are_a_count(workers):
    with pytest.raises(jaxecg.JaxEcgError, match="workers is a whole number"):
        jaxecg.detect_batch([STRIP], FS, workers=workers)
