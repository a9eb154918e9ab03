"""Sole use of an output folder, or of one share of it."""

import json
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from jaxecg.errors import JaxEcgError
from jaxecg.io.parts import SETTINGS_FILE, WORK_FOLDER, read_settings
from jaxecg.runs.inventory import Inventory
from jaxecg.runs.job import Job, differences
from jaxecg.runs.staging import Staged, make_durable, writing_to

#: (I, N) of --part I/N, with I from 0.
Share = tuple[int, int]


class OutputFolder:
    def __init__(self, path: Path, job: Job, share: Share) -> None:
        self.path, self._job, self._share = path, job, share
        self.inventory = Inventory(path, job.kind)
        self._work = path / WORK_FOLDER
        self._name = "part-{}-of-{}".format(*share)
        # A name of its own, so that the workers of a killed run cannot write into it.
        self.staging = self._work / f"{self._name}.{uuid.uuid4().hex}"
        #: Held for a moment around every look at, or change to, the visible files.
        self.lock = FileLock(self._work / "folder.lock")

    @contextmanager
    def claimed(self, overwrite: bool) -> Iterator[None]:
        """The system releases the locks of a run that is killed."""
        with ExitStack() as stack:
            with writing_to(self.path):
                self._work.mkdir(parents=True, exist_ok=True)
                with self.lock:
                    others = self._active_shares()
                    stack.enter_context(FileLock(self._work / f"{self._name}.lock"))
                    self.staging.mkdir()
                    stack.callback(shutil.rmtree, self.staging, ignore_errors=True)
                    self._adopt_settings(overwrite, others)
                    self.inventory.remove_unfinished()
            yield

    def _active_shares(self) -> list[Share]:
        """Also clears what ended runs left behind."""
        active = []
        for path in self._work.glob("part-*.lock"):
            try:
                with FileLock(path, blocking=False):
                    pass
            except Timeout:
                index, count = map(int, re.findall(r"\d+", path.name))
                active.append((index, count))
        if any(other == self._share or other[1] != self._share[1] for other in active):
            raise JaxEcgError(
                f"{self.path}: another jaxecg is writing to this folder; wait for it to end, or "
                "give each its own share with --part I/N"
            )
        in_use = {"part-{}-of-{}".format(*share) for share in active}
        for path in self._work.glob("part-*"):
            if path.is_dir() and path.stem not in in_use:
                shutil.rmtree(path, ignore_errors=True)
        return active

    def _adopt_settings(self, overwrite: bool, others: list[Share]) -> None:
        old, new = read_settings(self.path), self._job.settings()
        if old and old["kind"] != new["kind"]:
            raise JaxEcgError(f"{self.path}: it holds {old['kind']}; choose another folder with -o")
        changes = differences(old, new) if old else []
        if old is None and new["kind"] == "results" and self.inventory.parts():
            changes = [f"its {SETTINGS_FILE} is missing"]
        if changes and (others or not overwrite):
            remedy = "wait for the other parts to end" if overwrite else "pass --overwrite"
            raise JaxEcgError(
                f"{self.path}: it was made with other settings ({'; '.join(changes)}); choose "
                f"another folder, or {remedy} to replace its {new['kind']}"
            )
        if changes:
            for part in self.inventory.parts():
                self.inventory.remove(part)
            self.inventory.remove_unfinished()
            for path in self._work.glob("timing-*.json"):
                path.unlink()
        if changes or old is None:
            self._write_json(self.path / SETTINGS_FILE, new)

    def _write_json(self, path: Path, content: Any) -> None:
        scratch = self.staging / path.name
        scratch.write_text(json.dumps(content, indent=2) + "\n")
        make_durable(scratch)
        scratch.replace(path)

    def publish(self, staged: Staged) -> None:
        with writing_to(self.path), self.lock:
            for file, place in staged.files:
                (self.path / place).parent.mkdir(exist_ok=True)
                Path(file).replace(self.path / place)

    def note_timing(self, hours: float, seconds: float) -> None:
        """For the report. It is kept out of the tables, which are the same for every run."""
        with suppress(OSError):
            path = self._work / f"timing-{uuid.uuid4().hex}.json"
            self._write_json(path, {"hours": hours, "seconds": seconds})
