"""Sole use of an output folder, or of one share of it."""

import json
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from jaxecg.errors import JaxEcgError
from jaxecg.io.parts import SETTINGS_FILE, WORK_FOLDER, read_settings
from jaxecg.runs.inventory import Inventory, StoredRecord
from jaxecg.runs.job import Job, differences
from jaxecg.runs.presence import Presence, has_ended_here, remove
from jaxecg.runs.staging import Staged, make_durable, writing_to
from jaxecg.runs.summary import Summary

#: (I, N) of --part I/N, with I from 0.
Share = tuple[int, int]
#: In the staging folder of a run that was let in.
_ADMITTED = "admitted"


class OutputFolder:
    def __init__(self, path: Path, job: Job, share: Share) -> None:
        self.path, self._job, self._share = path, job, share
        self.kind, self.given_for = job.kind, job.given_for
        self._work = path / WORK_FOLDER
        self._presence = Presence(self._work, "part-{}-of-{}".format(*share))
        self.staging = self._presence.staging
        self.inventory = Inventory(path, job.settings(), self.staging)
        #: Taken for a moment around every look at, or change to, the visible files.
        self.turn = self._presence.turn

    @contextmanager
    def claimed(self, overwrite: bool) -> Iterator[None]:
        with ExitStack() as stack:
            with writing_to(self.path):
                stack.enter_context(self._presence.alive())
                self._clear_away_ended_runs(overwrite)
                with self.turn():
                    others = [
                        share for path, share in self._others() if (path / _ADMITTED).exists()
                    ]
                    if any(map(self._conflicts_with, others)):
                        raise JaxEcgError(
                            f"{self.path}: another jaxecg is writing to this folder; wait for it "
                            "to end, or give each its own share with --part I/N"
                        )
                    self._adopt_settings(overwrite, others)
                    self.inventory.remove_unfinished()
                    (self.staging / _ADMITTED).touch()
            try:
                yield
            except JaxEcgError as error:
                if self.staging.exists():
                    raise
                raise JaxEcgError(
                    f"{self.path}: another run has taken over while this one stood still, or the "
                    "folder was deleted; repeat the command if no other is running"
                ) from error

    def _others(self) -> list[tuple[Path, Share]]:
        """The staging folders of other runs, which may have ended."""
        matches = [(p, re.match(r"part-(\d+)-of-(\d+)\.", p.name)) for p in self._work.iterdir()]
        return [
            (path, (int(name[1]), int(name[2])))
            for path, name in matches
            if name and path != self.staging and path.is_dir()
        ]

    def _conflicts_with(self, other: Share) -> bool:
        """Whether another run may want the same records."""
        return other == self._share or other[1] != self._share[1]

    def _clear_away_ended_runs(self, overwrite: bool) -> None:
        """Removes the staging folders of dead runs.

        A silent run is only taken for dead if it is in the way: it may just be suspended.
        """
        replaces = overwrite and self._changes()
        self._presence.remove_the_dead(
            path for path, share in self._others() if replaces or self._conflicts_with(share)
        )
        for path, _ in self._others():
            if has_ended_here(path):
                remove(path)
        for path in self._work.glob("gone-*"):
            shutil.rmtree(path, ignore_errors=True)

    def _changes(self) -> list[str]:
        """How the settings differ from those that the folder was made with."""
        old, new = read_settings(self.path), self._job.settings()
        if old and old["kind"] != new["kind"]:
            raise JaxEcgError(f"{self.path}: it holds {old['kind']}; choose another folder with -o")
        if old is None and new["kind"] == "results" and self.inventory.parts():
            return [f"its {SETTINGS_FILE} is missing"]
        # Corrections come after a first run, and leave the rows of all other records right.
        return differences(old | ({"beats": True} if new.get("beats") else {}), new) if old else []

    def _adopt_settings(self, overwrite: bool, others: list[Share]) -> None:
        changes, new = self._changes(), self._job.settings()
        if changes and (others or not overwrite):
            remedy = "wait for the other parts to end" if overwrite else "pass --overwrite"
            raise JaxEcgError(
                f"{self.path}: it was made with other settings ({'; '.join(changes)}); choose "
                f"another folder, or {remedy} to replace its {new['kind']}"
            )
        if changes:
            # It may have tables of users' stages that this run has not.
            old = Inventory(self.path, read_settings(self.path) or new, self.staging)
            for part in old.parts():
                old.remove(part)
            old.remove_unfinished()
            for path in self._work.glob("timing-*.json"):
                path.unlink()
        stored = None if changes else read_settings(self.path)
        if gains_beats := stored and new.get("beats") and not stored.get("beats"):
            if others:
                raise JaxEcgError(f"{self.path}: wait for the other parts to end, to add --beats")
            self.inventory.finish_taking_out()
            self.inventory.note_detected()
        if gains_beats or not stored:
            self._write_json(self.path / SETTINGS_FILE, new)

    def _write_json(self, path: Path, content: Any) -> None:
        scratch = self.staging / path.name
        scratch.write_text(json.dumps(content, indent=2) + "\n")
        make_durable(scratch)
        scratch.replace(path)

    def publish(self, staged: Staged, outdated: Iterable[StoredRecord]) -> None:
        """Moves the staged parts into place.

        In this order, a kill leaves a record to be done again, and never there twice.
        """
        with writing_to(self.path), self.turn():
            self.inventory.take_out(outdated)
            for file, place in staged.files:
                (self.path / place).parent.mkdir(exist_ok=True)
                Path(file).replace(self.path / place)

    def note_timing(self, summary: Summary) -> None:
        """Saves the run's timings for the report.

        The tables, which are the same for every run, lack them.
        """
        with suppress(OSError):
            path = self._work / f"timing-{uuid.uuid4().hex}.json"
            times = {"hours": summary.hours, "seconds": summary.seconds}
            self._write_json(path, times | summary.timings)
