"""Seeded damage to the formats that we parse ourselves.

`python tests/fuzzing.py MINUTES [FIRST_SEED]` goes on for that long, under a cap on memory and on
each case's time, and prints the seeds that fail.
"""

import re
import resource
import shutil
import signal
import sys
import tempfile
import time
import warnings
from itertools import count
from pathlib import Path
from random import Random

import files
import h5py
import numpy as np
import test_edf
import test_text
import wfdb
from helpers import FS, write_record

import jaxecg
from jaxecg.evaluation.labels import read_labels

NUMBERS = [0, 1, -1, 2, 255, 512, 513, 32767, 65536, 99999999, 2**31 - 1, -(2**31), 2**35, 2**62]
WORDS = [
    *(str(x).encode() for x in NUMBERS),
    *b'1e99 1e-99 1e999 .00001 nan inf - ~ / : x + ( ) " # ## , ; \\ ..'.split(),
    *[b"\n", b"\r", b" ", b"\t", b"\0", b"\xff" * 4, b"x9999999", b"+D", b"\xef\xbb\xbf"],
]
SHORT = files.SIGNAL[:1800]


def wfdb_record(folder, fmt):
    return write_record(folder / "r", np.c_[SHORT, -SHORT], fmt=fmt).with_suffix(".hea")


def segments(folder):
    wfdb_record(folder, "16")
    (folder / "l.hea").write_text("l 2 360 0\n~ 0 400/mV 16 0 0 0 0 II\n~ 0 400/mV 16 0 0 0 0 V1\n")
    (folder / "m.hea").write_text("m/4 2 360\nl 0\nr 1800\n~ 500\nr 1800\n")
    return folder / "m.hea"


def text(lines):
    def write(folder):
        (folder / "x.csv").write_text("\n".join(lines[:300]))
        return folder / "x.csv"

    return write


def edf_with_pauses(folder):
    test_edf.write_edf(folder / "x.edf", files.MICROVOLTS[: 4 * FS], onsets=[0, 1, 5, 6])
    return folder / "x.edf"


def array(folder):
    np.save(folder / "x.npy", np.c_[SHORT, SHORT].T)
    return folder / "x.npy"


def shard(folder):
    for name in ("a", "b"):
        write_record(folder / "in" / name, np.c_[SHORT, SHORT])
    jaxecg.pack(folder / "in", folder / "packed")
    shutil.rmtree(folder / "in")
    return next((folder / "packed").glob("*.h5"))


def annotations(folder):
    sample, notes = np.array([0, 10, 5000, 99999]), ["## a", "(N", "", "(AFIB"]
    wfdb.wrann("r", "atr", sample, list('"+N+'), aux_note=notes, fs=FS, write_dir=folder)
    return folder / "r.atr"


#: By format, the writers of its sound files. Each returns the file that is to be damaged.
WRITERS = {
    "wfdb": [segments, *(lambda at, x=x: wfdb_record(at, x) for x in ("16", "212", "24", "516"))],
    "edf": [
        edf_with_pauses,
        lambda at: files.write_edf(at / "x.bdf"),
        lambda at: files.write_edf(at / "x.edf", plus=True),
    ],
    "ishne": [lambda at: files.write_ishne(at / "x.ecg")],
    "text": [text(lines) for lines, _ in test_text.EXPORTS.values()],
    "npy": [array],
    "shard": [shard],
    "annotations": [annotations],
}


def damage_bytes(path, random):
    """Text moves as it is edited. In the other formats each field keeps its place."""
    content, is_text = bytearray(path.read_bytes()), path.suffix in (".hea", ".csv")
    for _ in range(random.choice([1, 1, 2, 4])):
        reach = min(len(content), random.choice([130, 800, len(content)]))
        start = random.randrange(reach + 1)
        stop = start + random.randrange(4)
        if (fields := list(re.finditer(rb"[\w.]+", content[:reach]))) and random.random() < 0.6:
            start, stop = random.choice(fields).span()
        new = random.choice(
            [
                random.choice(WORDS),
                random.choice(WORDS),
                random.randbytes(random.randrange(5)),
                (random.choice(NUMBERS) % 2**32).to_bytes(4, "little"),
                random.choice([*WORDS, content[start:stop]]) * random.choice([40, 3000, 30000]),
            ]
        )
        if not is_text:
            new = new[:80].ljust(stop - start)
            stop = start + len(new)
        content[start:stop] = new
    path.write_bytes(
        content[: random.randrange(len(content) + 1) if random.random() < 0.1 else None]
    )


def damage_shard(path, random):
    """HDF5's checksums stop most changed bytes, so its tables are also changed through HDF5."""
    with h5py.File(path, "r+") as file:
        name = random.choice(
            ["records", "channels"] * 4 + ["samples/int16", "checksums/int16", "channel_checksums"]
        )
        values = file[name][()]
        del file[name]
        if values.dtype.names and random.random() < 0.8:
            column = values[random.choice([x for x in values.dtype.names if x != "error"])]
            choices = {"S": [*WORDS, b"int8", b"O"], "f": [*NUMBERS, np.nan, np.inf, 1e-300]}
            column[random.randrange(len(column))] = random.choice(
                choices.get(column.dtype.kind, NUMBERS)
            )
            file[name] = values
        elif random.random() < 0.4:
            file.create_dataset(name, (2**35,), values.dtype, chunks=True)
        elif random.random() < 0.8:
            file[name] = random.choice([values[:1], values[:0], values[None], np.zeros(3), 1])


def try_case(sound, folder, seed):
    """`sound` is a file that a writer returned. It raises unless each outcome is allowed."""
    random = Random(seed)
    shutil.rmtree(folder, ignore_errors=True)
    path = shutil.copytree(sound.parent, folder / "in") / sound.name
    is_in_hdf5 = path.suffix == ".h5" and random.random() < 0.7
    (damage_shard if is_in_hdf5 else damage_bytes)(path, random)
    if path.suffix == ".atr":
        try:
            labels = read_labels(path.with_suffix(""), "atr", FS)
            assert len(labels.sample) == len(labels.symbol)
        except jaxecg.JaxEcgError as error:
            assert str(error).startswith(f"{path}: ")
        return
    np.savez(folder / "good.npz", ecg=SHORT, fs=FS)
    fs = FS if path.suffix == ".npy" or (path.suffix == ".csv" and seed % 2) else None
    # A run has a faster way of its own into shards.
    for command in [jaxecg.pack, *[jaxecg.run] * (path.suffix == ".h5")]:
        summary = command([path, folder / "good.npz"], folder / command.__name__, fs=fs, workers=1)
        assert summary.done and "good" not in summary.failed
        for message in summary.failed.values():
            assert re.search("; .", message) and not re.search(
                "report this|into memory", message
            ), message


def sound_files(folder, kind):
    written = []
    for number, write in enumerate(WRITERS[kind]):
        (own := folder / f"{kind}-{number}").mkdir()
        written.append(write(own))
    return written


def _too_slow(*_):
    raise KeyboardInterrupt("it took more than 10 s")


def main(minutes, first_seed=0):
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as scratch:
        sound = {kind: sound_files(Path(scratch), kind) for kind in WRITERS}
        jaxecg.run(sound["shard"], Path(scratch, "compiled"))
        resource.setrlimit(resource.RLIMIT_DATA, (3 << 30,) * 2)
        signal.signal(signal.SIGALRM, _too_slow)
        end = time.monotonic() + 60 * minutes
        for seed in count(first_seed):
            for kind, paths in sound.items():
                signal.alarm(10)
                try:
                    try_case(paths[seed % len(paths)], Path(scratch, "case"), seed)
                except (Exception, KeyboardInterrupt) as error:
                    print(f"{kind}, seed {seed}: {error!r:.300}", flush=True)
                signal.alarm(0)
            if time.monotonic() > end:
                return print(f"seeds {first_seed} to {seed}, for each of {', '.join(sound)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
