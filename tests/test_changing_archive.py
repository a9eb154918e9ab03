"""An archive changes in any order between runs, and each output is held to a fresh one.

The only rows that may differ are the earlier ones of inputs that cannot be read.
"""

import hashlib
import os
import shutil
import tempfile
import zipfile
from contextlib import suppress
from itertools import count
from pathlib import Path
from unittest.mock import patch

import files
import numpy as np
import pandas as pd
from helpers import FS, bound_by_permissions, ecg, write_record
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import jaxecg
from jaxecg.io.shards.reader import Shard
from jaxecg.runs import plan

NAMES = ["a.hea", "b.edf", "c.csv", "d.npz", "e.zip", "ward/f.hea", "ward/g.npz", "ward/h.ecg"]
names = st.sampled_from(NAMES)
#: How a command is given. What comes first must make no difference in the end.
ways = st.fixed_dictionaries(
    {
        "first": st.sampled_from([None, None, "ward", "one share"]) | st.integers(0, 9),
        "inputs": st.sampled_from([[""], ["", "ward"], ["ward", ""]]),
        "shares": st.integers(1, 2),
        "prune": st.sampled_from([False, False, True]),
    }
)


def signal(version):
    return ecg(10, rate_bpm=50 + version % 60).signal


def write(path, version, records):
    if path.suffix == ".hea":
        write_record(path.with_suffix(""), signal(version))
    elif path.suffix == ".npz":
        rows = [signal(version + k) for k in range(records)]
        np.savez(path, ecg=np.squeeze(rows), other=-np.array(rows[:2]), fs=FS)
    elif path.suffix == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            for k in range(records):
                with archive.open(f"{k}.npz", "w") as member:
                    np.savez(member, ecg=signal(version * k), other=signal(k), fs=FS)
    elif path.suffix == ".csv":
        path.write_text("\n".join([f"fs,{FS}", "ECG", *map(str, signal(version).round(3))]))
    else:
        content = (files.write_edf if path.suffix == ".edf" else files.write_ishne)(
            path
        ).read_bytes()
        path.write_bytes(content[:-200] + bytes([version % 256, 0]) * 100)


def held_by(out):
    """By id: its file, its error, and all else that the output has of it."""
    held = []
    for path in out.glob("*.h5"):
        shard = Shard(str(path))
        for number, row in enumerate(shard.records):
            channels = [] if row["error"] else shard.recording(number).channels
            samples = [(x[:4], hashlib.sha1(x.physical()).hexdigest()) for x in channels]
            held.append((row["id"], (row["source"], row["error"], row["fingerprint"], samples)))
        shard.close()
    if list(out.glob("records/*")):
        records, beats, spans = (pd.read_parquet(out / x) for x in ("records", "beats", "unusable"))
        assert {*beats.record, *spans.record} <= set(records.record)
        for row in records.itertuples(index=False):
            own = [x[x.record == row.record].to_numpy().tolist() for x in (beats, spans)]
            # A column of integers is read as floats if another row has a null.
            facts = [float(x) if isinstance(x, int) else x for x in row]
            held.append((row.record, (row.source, row.status == "error", repr([facts, own]))))
    assert len(dict(held)) == len(held), "a record is there twice"
    return dict(held)


def interrupting(after):
    """As Ctrl-C before one of the steps that change the output."""
    steps = count()

    def guarded(real):
        def step(*arguments, **more):
            if next(steps) == after:
                raise KeyboardInterrupt
            return real(*arguments, **more)

        return step

    return patch.multiple(Path, replace=guarded(Path.replace), unlink=guarded(Path.unlink))


class ChangingArchive(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.root, self.versions = Path(tempfile.mkdtemp()), count(1)
        self.folder, self.locked, self.dataset = self.root / "in", set(), None
        (self.folder / "ward").mkdir(parents=True)
        write_record(self.folder / "ward" / "steady", signal(0))

    def teardown(self):
        shutil.rmtree(self.root)

    @initialize(present=st.sets(names, min_size=4))
    def begin(self, present):
        for name in sorted(present):
            self.add_or_change(name, 4)
        jaxecg.run(self.folder, self.root / "direct", workers=1)
        jaxecg.pack(self.folder, self.root / "shards")
        jaxecg.run(self.root / "shards", self.root / "from shards")

    def _touch(self, path, version):
        os.utime(path, (version, version))

    @rule(name=names, records=st.integers(1, 5))
    def add_or_change(self, name, records):
        write(path := self.folder / name, version := next(self.versions), records)
        self._touch(path, version)

    @rule(name=names)
    def spoil(self, name):
        (path := self.folder / name).write_text("These are only words.\nNo ECG, at all, is here.\n")
        self._touch(path, next(self.versions))

    @rule(name=names)
    def remove(self, name):
        for path in self.folder.glob(str(Path(name).with_suffix(".*"))):
            path.unlink()

    @rule(name=st.sampled_from([*NAMES, "a.dat", "ward"]))
    def lock_or_unlock(self, name):
        self.locked ^= {self.folder / name}

    @rule(way=ways)
    def run(self, way):
        self._check(jaxecg.run, "direct", way)

    @rule(way=ways)
    def pack(self, way):
        self._check(jaxecg.pack, "shards", way, dataset=self.dataset)

    @rule()
    def pack_another_dataset(self):
        self.dataset = None if self.dataset else "other"
        self._call(jaxecg.pack, [""], self.root / "shards", dataset=self.dataset, overwrite=True)

    @precondition(lambda self: not self.locked)
    @rule(
        table=st.sampled_from(["beats", "unusable", "records"]),
        number=st.integers(0, 9),
        cut=st.booleans(),
    )
    def damage_and_run(self, table, number, cut):
        paths = sorted((self.root / "direct" / table).iterdir())
        path = paths[number % len(paths)]
        os.truncate(path, path.stat().st_size // 2) if cut else path.unlink()
        jaxecg.run(self.folder, self.root / "direct", prune=True)
        assert held_by(self.root / "direct") == self._fresh(jaxecg.run, [""])[0]

    @rule(prune=st.booleans())
    def run_on_shards(self, prune):
        before = held_by(out := self.root / "from shards")
        summary = jaxecg.run(self.root / "shards", out, prune=prune)
        fresh, now = self._fresh(jaxecg.run, [self.root / "shards"])[0], held_by(out)
        read = {source for source, error, *_ in fresh.values() if not error}
        for record, own in now.items():
            if own != fresh.get(record):
                assert own == before[record] and own[0] not in read
                assert summary.failed or (record in summary.warnings and not prune)
        assert {x for x, (_, error, *_) in fresh.items() if not error} <= now.keys()

    def _call(self, command, inputs, out, **more):
        locked = [path for path in self.locked if path.exists()]
        named = [self.folder / x for x in inputs if self.folder / x not in locked] or [self.folder]
        for path in sorted(locked, reverse=True):
            path.chmod(0)
        try:
            with bound_by_permissions(), patch.object(plan, "_MOST_RECORDS", 3):
                return command(named, out, **more)
        finally:
            for path in sorted(locked):
                path.chmod(0o700)

    def _fresh(self, command, inputs, **more):
        shutil.rmtree(out := self.root / "fresh", ignore_errors=True)
        summary = self._call(command, inputs, out, **more)
        return held_by(out), summary

    def _fate(self, source):
        """Why a record's file cannot be read, if it cannot."""
        path = Path(source.partition("!")[0])
        if path.parent in self.locked:
            return "locked"
        if not path.exists():
            return "gone"
        is_spoilt = path.read_bytes().startswith(b"These")
        if path in self.locked or (path.with_suffix(".dat") in self.locked and not is_spoilt):
            return "locked"
        return "locked" if is_spoilt and path.suffix == ".zip" else None

    def _check(self, command, name, way, **more):
        before = held_by(out := self.root / name)
        # A locked input may hold records that seem to be gone, which another test is about.
        prune, shares, first = way["prune"] and not self.locked, way["shares"], way["first"]
        if isinstance(first, int):
            with interrupting(first), suppress(KeyboardInterrupt):
                self._call(command, [""], out, **more)
        elif first:
            inputs, part = (["ward"], None) if first == "ward" else ([""], (0, 3))
            self._call(command, inputs, out, part=part, **more)
        summaries = [
            self._call(command, way["inputs"], out, part=(k, shares), prune=prune, **more)
            for k in range(shares)
        ]

        expected, fresh = self._fresh(command, [""], **more)
        fates = ("locked",) if prune else ("locked", "gone")
        kept = {x: own for x, own in before.items() if not own[1] and self._fate(own[0]) in fates}
        for record, (source, error, *_) in list(expected.items()):
            if error and any(own[0].startswith(source) for own in kept.values()):
                del expected[record]
        assert held_by(out) == expected | kept

        told = {x.rstrip("/") for own in summaries for x in (*own.failed, *own.warnings)}
        assert all({x, x.rpartition("/")[0], x.partition("/")[0]} & told for x in kept)
        assert all(own.failed.keys() <= fresh.failed.keys() for own in summaries)
        again = self._call(command, [""], out, **more)
        assert (again.done, again.removed) == (0, 0)


ChangingArchive.TestCase.settings = settings(
    max_examples=settings().max_examples // 2, stateful_step_count=15
)
TestChangingArchive = ChangingArchive.TestCase
