import ctypes
import os
import subprocess
import sys
from contextlib import contextmanager
from functools import cache

import numpy as np
import pandas as pd
import wfdb
from click.testing import CliRunner

import jaxecg
from jaxecg.cli import main
from jaxecg.engine.execution import execute
from jaxecg.engine.notice import COMPILING
from jaxecg.engine.signals import Signal
from jaxecg.evaluation.matching import pair
from jaxecg.stages.detect import Detect
from jaxecg.synthetic.ecg import Heart, synthesise
from jaxecg.synthetic.holter import holter

#: Most tests use this rate, so that they share compiled programs.
FS = 360
PUBLISHED = ["dwt", "teager", "mexhat", "morph", "kmeans"]
METHODS = ["fusion", *PUBLISHED]
COMMAND = [sys.executable, "-m", "jaxecg"]


@cache
def ecg(seconds=60, fs=FS, seed=0, noise_mv=0.01, **heart):
    made = synthesise(seconds, fs, Heart(**heart), noise_mv, seed)
    made.signal.flags.writeable = False
    return made


def assert_same_beats(found, expected, fs=FS, within_s=0.02, outside=(0, 0)):
    """Nothing counts between the two times of `outside`."""
    found, expected = np.asarray(found) / fs, np.asarray(expected) / fs
    left, right = pair(expected, found, within_s)
    wrong = {"missed": np.delete(expected, left), "false": np.delete(found, right)}
    wrong = {k: x[(x < outside[0]) | (x >= outside[1])].round(2).tolist() for k, x in wrong.items()}
    assert len(expected) > 0
    assert wrong == {"missed": [], "false": []}


def write_record(path, signal, fs=FS, names=None, units=None, fmt="16", **more):
    signal = np.reshape(signal, (len(signal), -1))
    leads = signal.shape[1]
    path.parent.mkdir(parents=True, exist_ok=True)
    wfdb.wrsamp(
        path.name, fs, units or ["mV"] * leads, names or ["II", "V1", "V5"][:leads], signal,
        fmt=[fmt] * leads, adc_gain=[400] * leads, baseline=[7] * leads,
        write_dir=str(path.parent), **more,
    )  # fmt: skip
    return path


def write_database(folder, count=4, seconds=20):
    """The true beats by record."""
    made = {f"r{k}": ecg(seconds, seed=k, rate_bpm=55 + 7 * (k % 9)) for k in range(count)}
    for name, one in made.items():
        write_record(folder / name, one.signal)
    return {name: one.r for name, one in made.items()}


def cli(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    # Whether a command has to compile depends on the tests before it.
    for stream in ("stderr_bytes", "output_bytes"):
        setattr(result, stream, getattr(result, stream).replace(f"{COMPILING}\n".encode(), b""))
    return result


def in_new_process(*command, code=0, **more):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **more)
    assert done.returncode == code, done.stdout + done.stderr
    return done


@contextmanager
def bound_by_permissions():
    """Root reads and writes any file. In this thread and its new ones, it gives that right up."""
    if os.geteuid():
        yield
        return
    libc, header = ctypes.CDLL(None), (ctypes.c_uint32 * 2)(0x20080522, 0)
    rights, overrides = (ctypes.c_uint32 * 6)(), 0b110
    assert libc.capget(header, rights) == 0
    before, rights[0] = rights[0], rights[0] & ~overrides
    assert libc.capset(header, rights) == 0
    try:
        yield
    finally:
        rights[0] = before
        assert libc.capset(header, rights) == 0


def table(out, name):
    frame = pd.read_parquet(out / name)
    order = [key for key in ("record", "lead", "r", "start") if key in frame]
    return frame.sort_values(order, ignore_index=True)


def assert_same_results(one, other):
    for name in ("beats", "unusable", "records"):
        pd.testing.assert_frame_equal(table(one, name), table(other, name))


def visible_files(folder):
    return {
        str(path.relative_to(folder)): path.stat().st_mtime_ns
        for path in folder.rglob("*")
        if path.is_file() and ".jaxecg" not in path.parts
    }


@cache
def eventful():
    """Eleven minutes with ectopic beats, a pause, fibrillation, a gap and noise."""
    ectopic = Heart(ectopic_share=0.05, atrial_share=0.05, pause_s=3)
    stretches = [(4, ectopic), (2, Heart(rate_bpm=95, fibrillation=True)), (5, Heart())]
    x = holter(stretches, FS, 0)[0].signal
    x[500 * FS : 510 * FS] = np.nan
    x[560 * FS : 575 * FS] = np.random.default_rng(0).normal(0, 1, (15 * FS, 2))
    return x


def hrv_from_tables(found, number=0):
    """`jaxecg.hrv` on all that an analysis says of one record."""
    beats, unusable, episodes = (
        own.to_pandas().query(f"record == {number}")
        for own in (found.beats, found.unusable, found.episodes)
    )
    return jaxecg.hrv(
        beats.precise_s,
        beats.label,
        label_confidence=beats.label_confidence,
        unusable_s=unusable[["start_s", "stop_s"]],
        exclude_s=episodes[episodes.kind == "vf"][["start_s", "stop_s"]],
        fibrillation_s=episodes[episodes.kind.isin(["af", "flutter"])][["start_s", "stop_s"]],
        duration_s=found.records["duration_s"][number],
    )


def find_beats(waveforms, method, options):
    signals = [Signal(waveform, FS) for waveform in waveforms]
    return execute([Detect(method)], signals, options).findings["detect"].records()
