"""From the files, folders and addresses that the user names to a list of records."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from jaxecg.errors import JaxEcgError
from jaxecg.io.contents import PassedOver
from jaxecg.io.fingerprints import is_packed_from
from jaxecg.io.source import Hints, Source, as_text
from jaxecg.io.sources import Block, Sources, common_of
from jaxecg.io.storage.addresses import PathLike, as_address, is_remote, split
from jaxecg.io.walking import Walk
from jaxecg.words import counted


class Discovery(NamedTuple):
    #: In order. Inputs that share an id are one source with a problem.
    sources: Sources
    passed_over: list[PassedOver]
    #: The addresses that the user has named.
    named: list[str]
    #: The WFDB header that each of these files belongs to.
    claimed: dict[str, str]
    #: The zip files that were searched.
    archives: list[str]

    def passed_over_by_kind(self) -> dict[str, int]:
        return dict(Counter(file.kind for file in self.passed_over).most_common())


def survey(inputs: Sequence[PathLike], hints: Hints, skip: Path | None = None) -> Discovery:
    """Finds the records in the inputs. The folder `skip` is not searched."""
    walk, passed_over = Walk(hints, skip), dict[str, PassedOver]()
    named = [as_address(given) for given in inputs]
    by_input: list[list[Block]] = [[] for _ in inputs]
    for given, address, input_sources in zip(inputs, named, by_input, strict=True):
        for entry in walk.through(address, as_folder=str(given).endswith("/")):
            if isinstance(entry, PassedOver):
                passed_over[entry.path] = entry
            else:
                input_sources.append(entry)
    sources = Sources([block for blocks in by_input for block in blocks])
    if hints.ids is not None and all(
        common_of(x).format not in ("array", "") for x in sources.blocks
    ):
        raise JaxEcgError(
            "--ids names the records of an array file, and no input is one; leave it out"
        )
    # A shard's ids are its own wherever it lies, so distinct ones leave nothing to settle.
    if any(common_of(x).format != "shard" for x in sources.blocks) or sources.may_share_ids():
        sources = Sources.of(_each_id_once(_each_file_once([list(Sources(x)) for x in by_input])))
    for block in sources.blocks if passed_over else ():
        passed_over.pop(common_of(block).path, None)
    return Discovery(sources, list(passed_over.values()), named, walk.claimed, walk.archives)


def _each_id_once(sources: Iterable[Source]) -> Iterable[Source]:
    by_id: dict[str, Source] = {}
    for source in sources:
        other = by_id.setdefault(source.id, source)
        if other is not source and not _same_record(other, source):
            problem = JaxEcgError(same_id(source.id, other.path, source.path))
            by_id[source.id] = other.failed(problem)
    return by_id.values()


def _each_file_once(by_input: Sequence[list[Source]]) -> list[Source]:
    """The sources, each file once.

    Of several inputs that lead to one file, the outermost folder gives it its id.
    """
    if len(by_input) == 1:
        return by_input[0]
    real_folder = cache(lambda folder: folder if is_remote(folder) else os.path.realpath(folder))

    def place(source: Source) -> tuple[str, str, int | None]:
        folder, name = split(source.path)
        return real_folder(folder), name, source.row

    outermost: dict[tuple[str, str, int | None], tuple[int, int]] = {}
    for number, sources in enumerate(by_input):
        for source in sources:
            key, rank = place(source), (-source.id.count("/"), number)
            outermost[key] = min(outermost.get(key, rank), rank)
    return [
        source
        for number, sources in enumerate(by_input)
        for source in sources
        if outermost[place(source)][1] == number
    ]


def discover(inputs: Sequence[PathLike], hints: Hints) -> list[Source]:
    return list(survey(inputs, hints).sources)


def as_paths(inputs: PathLike | Iterable[PathLike]) -> list[PathLike]:
    return (
        list(inputs)
        if isinstance(inputs, Iterable) and not isinstance(inputs, str | os.PathLike)
        else [inputs]
    )


def counts_in_words(passed_over: dict[str, int]) -> str:
    return ", ".join(f"{kind}: {count:,}" for kind, count in passed_over.items())


def survey_some(inputs: Sequence[PathLike], hints: Hints, skip: Path | None = None) -> Discovery:
    """As `survey`, but finding nothing is an error."""
    if (discovery := survey(inputs, hints, skip)).sources:
        return discovery
    named, counts = as_text(", ".join(map(str, inputs))), discovery.passed_over_by_kind()
    passed = f" (passed over: {counts_in_words(counts)})" if counts else ""
    remedy = (
        "`jaxecg info` gives the reasons" if counts else "`jaxecg manual inputs` lists the formats"
    )
    raise JaxEcgError(f"{named}: no recordings found{passed}; {remedy}")


def same_id(record: str, first: str, second: str) -> str:
    return as_text(
        f"{first} and {second} both have the id {record!r}; rename one, or pass a folder that "
        "holds both in different subfolders"
    )


def _same_record(one: Source, other: Source) -> bool:
    shorter, longer = sorted((one.fingerprint, other.fingerprint), key=len)
    if one.origin == other.origin and shorter and is_packed_from(longer, shorter):
        return one.path != other.path or one.row == other.row
    return one.row == other.row and Path(one.path).resolve() == Path(other.path).resolve()


def only_record(path: PathLike, hints: Hints, record: str | int | None) -> Source:
    """The record in a file, chosen by id or row number if there are several."""
    sources = discover([path], hints)
    if record is not None:
        wanted = [s for s in sources if s.id == str(record)]
        wanted = wanted or [
            s
            for s in sources
            if s.format in ("array", "xlsx", "listed") and str(s.row) == str(record)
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
