"""The physiology files of BIDS: a table without a header, and JSON files that describe it."""

import json
from contextlib import suppress
from typing import Any

from jaxecg.errors import JaxEcgError
from jaxecg.io.readers.text.cells import decoded, lines_of
from jaxecg.io.readers.text.devices import Export
from jaxecg.io.readers.text.reader import recording_from, whole_text
from jaxecg.io.record import Recording
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.access import Storage
from jaxecg.io.storage.addresses import is_remote, split, stem_and_suffix
from jaxecg.words import counted

#: A dataset's root lies at most so far above a file: past its data type, session and subject.
_LEVELS = 4


def sidecars(path: str, storage: Storage) -> list[str]:
    """The JSON files that apply to it by the inheritance principle, the nearest last."""
    folder, name = split(path)
    stem, paths = stem_and_suffix(name)[0], list[str]()
    # One who may read a single object may not list others.
    with suppress(OSError, JaxEcgError):
        if is_remote(path) and storage.kind(beside := f"{folder}{stem}.json") == "file":
            return [beside]
        for level in range(_LEVELS):
            entities = {
                x: set(x.removesuffix(".json").split("_"))
                for x in storage.listing(folder)
                if x == "physio.json" or x.endswith("_physio.json")
            }
            fitting = (
                x
                for x, sidecar_entities in entities.items()
                if sidecar_entities <= set(stem.split("_"))
            )
            paths = [folder + x for x in sorted(fitting, key=lambda x: len(entities[x]))] + paths
            above, here = split(folder[:-1])
            is_inside = here.startswith(("sub-", "ses-")) or (
                level == 0 and split(above[:-1])[1].startswith(("sub-", "ses-"))
            )
            if not is_inside:
                break
            folder = above
    return paths


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    facts: dict[str, Any] = {}
    for path in sidecars(source.path, files.storage):
        try:
            facts |= json.loads(decoded(whole_text(files.storage.content(path))).lstrip("\ufeff"))
        except (ValueError, TypeError) as error:
            raise JaxEcgError(
                f"its sidecar {split(path)[1]} is no JSON object; correct it"
            ) from error
    names, rate = facts.get("Columns") or [], facts.get("SamplingFrequency")
    if not isinstance(names, list) or not isinstance(rate, int | float | str | None):
        raise JaxEcgError(
            "its sidecar must list Columns, and give one SamplingFrequency; correct it"
        )
    lines = lines_of(whole_text(files.storage.content(source.path)))
    if names and (width := len(lines[0].strip().split("\t" if "\t" in lines[0] else None))) != len(
        names
    ):
        raise JaxEcgError(
            f"it has {counted(width, 'column')}, and its sidecar names {len(names)}; correct it"
        )
    about = [facts.get(str(name)) for name in names]
    units = [sidecar.get("Units", "") if isinstance(sidecar, dict) else "" for sidecar in about]
    labels = [(str(name), str(unit)) for name, unit in zip(names, units, strict=True)]
    pairs = [
        ("device", str(facts[x])) for x in ("Manufacturer", "ManufacturersModelName") if x in facts
    ]
    pairs += [("comment", f"StartTime {facts['StartTime']} s")] if "StartTime" in facts else []
    stated = float(rate) if rate else None
    return recording_from(Export(lines, labels, pairs), hints.fs, stated)
