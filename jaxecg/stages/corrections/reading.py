"""A user's beats, from a table or from WFDB annotation files."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from jaxtyping import Int

from jaxecg.errors import JaxEcgError
from jaxecg.io.given.records import GivenRows, by_record
from jaxecg.io.parts import read_settings
from jaxecg.io.readers.text.cells import is_text
from jaxecg.io.readers.wfdb.annotations import frame_rate, parse_annotations
from jaxecg.io.source import as_text, errors_naming
from jaxecg.io.storage.access import Storage
from jaxecg.io.storage.addresses import split, stem_and_suffix
from jaxecg.methods.labels.classes import CLASS_OF_SYMBOL, CLASSES, FALSE_MARK, UNLABELLED

#: WFDB's symbols say whether a Q is paced. Ours do not, so that is left to the classifier.
_KIND_OF_LABEL = CLASS_OF_SYMBOL | {"Q": FALSE_MARK, "?": FALSE_MARK, "": UNLABELLED}
UNKNOWN_LABEL = UNLABELLED - 1
#: In a folder, the first of these kinds of annotation file that it has is taken.
_ANNOTATORS = ("atr", "qrsc", "qrs", "ann")


def read_beats(given: Any, origins: Mapping[str, str]) -> dict[str, GivenRows]:
    """A user's beats by id. They ascend in `time_s`, or in `sample` if their rate is unknown."""
    files = _annotation_files(given, origins) if isinstance(given, str | os.PathLike) else {}
    named = {name: _annotated(path) for name, path in files.items()} or _tabled(given, origins)
    return {
        name: record_rows.only(positions_of(record_rows, 1).argsort(stable=True))
        for name, record_rows in named.items()
    }


def positions_of(rows: GivenRows, fs: float) -> np.ndarray:
    """The positions of the given beats, in samples and their fractions."""
    return rows.columns["sample"] if "sample" in rows.columns else rows.columns["time_s"] * fs


def _kinds(labels: list[str]) -> Int[np.ndarray, " labels"]:
    """The class of each label. Case matters among WFDB's symbols, but not among the classes."""
    are_classes = set(labels) <= {"", *map(str.lower, CLASSES)}
    words = [
        label.upper() if are_classes or label in ("s", "v", "q") else label for label in labels
    ]
    return np.array([_KIND_OF_LABEL.get(word, UNKNOWN_LABEL) for word in words], np.int8)


def _tabled(given: Any, origins: Mapping[str, str]) -> dict[str, GivenRows]:
    from jaxecg.io.given.table import read_table

    table = read_table(given, "beats", "beats", ["time_s"], ["record", "label"])
    (time_s,) = table.seconds(["time_s"])
    columns = {"time_s": time_s, "kind": np.full(len(time_s), UNLABELLED, np.int8)}
    if "label" not in table.frame:
        return by_record(table, columns, origins)
    codes, words = (labels := table.text("label")).factorize()
    columns["kind"] = _kinds(words.tolist())[codes]
    named = by_record(table, columns, origins)
    for name, record_rows in named.items():
        if (record_rows.columns["kind"] == UNKNOWN_LABEL).any():
            as_written = {"label": labels.loc[record_rows.number].to_numpy(object)}
            named[name] = record_rows._replace(columns={**record_rows.columns, **as_written})
    return named


def _annotation_files(given: str | os.PathLike[str], origins: Mapping[str, str]) -> dict[str, str]:
    """The annotation files by the id that each stands for. There are none if `given` is a table."""
    path = Path(given)
    if path.is_file():
        with errors_naming(str(path)), path.open("rb") as stream:
            start = stream.read(4096)
        is_table = path.suffix.lower() in (".parquet", ".xlsx", ".csv", ".tsv", ".txt")
        is_table = is_table or (is_text(start) and b"time" in start.replace(b"\0", b"").lower())
        return {} if is_table else {path.stem: str(path)}
    if path.is_dir():
        if read_settings(path) or any(path.glob("*.parquet")):
            return {}
        for annotator in _ANNOTATORS:
            if files := sorted(path.rglob(f"*.{annotator}")):
                names = (file.relative_to(path).with_suffix("").as_posix() for file in files)
                return dict(zip(map(unquote, names), map(str, files), strict=True))
        raise JaxEcgError(
            f"{as_text(str(path))}: it holds no results, and no file that ends in "
            f"{', '.join(_ANNOTATORS)}; correct --beats"
        )
    if not (extension := re.fullmatch(r"\.?(\w+)", str(given))):
        return {}
    storage, beside = Storage(), {}
    for record, origin in origins.items():
        folder, name = split(origin)
        if storage.kind(file := f"{folder}{stem_and_suffix(name)[0]}.{extension[1]}") == "file":
            beside[record] = file
    if not beside:
        raise JaxEcgError(
            f"{given}: there is no such file, and no input has annotations with that extension; "
            "correct --beats"
        )
    return beside


def _annotated(path: str) -> GivenRows:
    """The beats of an annotation file.

    Annotations that are no beats are passed over. A damaged file fails only its record.
    """
    source = f"{as_text(path)}, annotation"
    try:
        with errors_naming(path):
            blob = Storage().content(path, sniff=False)
            annotations = parse_annotations(blob.read(0, blob.size))
    except JaxEcgError as error:
        damage = {"time_s": np.zeros(1), "damage": np.array([str(error)], object)}
        return GivenRows(source, np.ones(1, np.int32), damage)
    (beats,) = np.isin(annotations.symbol, list(CLASS_OF_SYMBOL)).nonzero()
    symbols, codes = np.unique(annotations.symbol[beats], return_inverse=True)
    kind = np.array([_KIND_OF_LABEL[symbol] for symbol in symbols.tolist()], np.int8)[codes]
    # Detectors write every beat as N, which is no label.
    if symbols.tolist() == ["N"] and path.endswith((".qrs", ".qrsc")) and not any(annotations.note):
        kind[:] = UNLABELLED
    fs = annotations.fs or frame_rate(path.rpartition(".")[0])
    times = (
        {"time_s": annotations.sample[beats] / fs}
        if fs
        else {"sample": annotations.sample[beats] * 1.0}
    )
    return GivenRows(source, beats.astype(np.int32) + 1, times | {"kind": kind})
