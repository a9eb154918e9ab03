"""From the files, folders and addresses that the user names to a list of records."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxecg.errors import JaxEcgError
from jaxecg.io.contents import PassedOver
from jaxecg.io.source import Hints, Source, as_text
from jaxecg.io.storage.addresses import PathLike, as_address
from jaxecg.io.walking import Walk
from jaxecg.words import counted


class Found(NamedTuple):
    #: In order. Inputs that share an id are one source with a problem.
    sources: list[Source]
    passed_over: list[PassedOver]

    def passed_over_by_kind(self) -> dict[str, int]:
        return dict(Counter(file.kind for file in self.passed_over).most_common())


def survey(inputs: Sequence[PathLike], hints: Hints, skip: Path | None = None) -> Found:
    """The folder `skip` is not searched."""
    walk, by_id, passed_over = Walk(hints, skip), dict[str, Source](), dict[str, PassedOver]()
    for given in inputs:
        for source in walk.through(as_address(given)):
            if isinstance(source, PassedOver):
                passed_over[source.path] = source
                continue
            other = by_id.setdefault(source.id, source)
            if other is not source and not _same_record(other, source):
                by_id[source.id] = other._replace(
                    problem=same_id(source.id, other.path, source.path)
                )
    for source in by_id.values() if passed_over else ():
        passed_over.pop(source.path, None)
    return Found(list(by_id.values()), list(passed_over.values()))


def discover(inputs: Sequence[PathLike], hints: Hints) -> list[Source]:
    return survey(inputs, hints).sources


def as_paths(inputs: PathLike | Iterable[PathLike]) -> list[PathLike]:
    return (
        list(inputs)
        if isinstance(inputs, Iterable) and not isinstance(inputs, str | os.PathLike)
        else [inputs]
    )


def counts_in_words(passed_over: dict[str, int]) -> str:
    return ", ".join(f"{kind}: {count:,}" for kind, count in passed_over.items())


def survey_some(inputs: Sequence[PathLike], hints: Hints, skip: Path | None = None) -> Found:
    """As `survey`, but finding nothing is an error."""
    if (found := survey(inputs, hints, skip)).sources:
        return found
    named, counts = as_text(", ".join(map(str, inputs))), found.passed_over_by_kind()
    passed = f" (passed over: {counts_in_words(counts)})" if counts else ""
    remedy = "`jaxecg info` gives the reasons" if counts else "see docs/inputs.md for what is read"
    raise JaxEcgError(f"{named}: no recordings found{passed}; {remedy}")


def same_id(record: str, first: str, second: str) -> str:
    return as_text(
        f"{first} and {second} both have the id {record!r}; rename one, or pass a folder that "
        "holds both in different subfolders"
    )


def _same_record(one: Source, other: Source) -> bool:
    if one.origin == other.origin and one.fingerprint == other.fingerprint != "":
        return one.path != other.path or one.row == other.row
    return one.row == other.row and Path(one.path).resolve() == Path(other.path).resolve()


def only_record(path: PathLike, hints: Hints, record: str | int | None) -> Source:
    """The record in a file, chosen by id or row number if there are several."""
    sources = discover([path], hints)
    if record is not None:
        wanted = [s for s in sources if s.id == str(record)]
        wanted = wanted or [
            s for s in sources if s.format in ("array", "xlsx") and str(s.row) == str(record)
        ]
    else:
        wanted = sources
    if len(wanted) == 1 or (len(sources) == 1 and sources[0].problem):
        return (wanted or sources)[0]
    ids = ", ".join(source.id for source in sources[:5]) + (" ..." if len(sources) > 5 else "")
    lacking = "" if record is None else f", but no {record!r}"
    cause = f"it holds {counted(len(sources), 'record')}{lacking}"
    remedy = (
        f"choose one of {ids} with --record, or use jaxecg run" if sources else "check the path"
    )
    raise JaxEcgError(f"{as_text(str(path))}: {cause}; {remedy}")
