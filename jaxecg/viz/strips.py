"""The most doubtful seconds of a record, read again from its input."""

from collections.abc import Mapping
from contextlib import closing, suppress
from typing import Any

import numpy as np
import pyarrow.compute as pc

from jaxecg.errors import JaxEcgError
from jaxecg.io.discover import discover
from jaxecg.io.fingerprints import is_packed_from
from jaxecg.io.leads import choose_leads
from jaxecg.io.readers import open_source
from jaxecg.io.results.parquet import read_part
from jaxecg.io.source import Hints, OpenFiles, Source, errors_naming
from jaxecg.runs.results import Results
from jaxecg.viz import svg

_STRIP_S = 10


class Strips:
    def __init__(self, results: Results) -> None:
        self._results = results
        self._hints = Hints(results.settings["fs"], results.settings["dataset"])
        self._sources: dict[str, dict[str, Source]] = {}

    def _source(self, row: Mapping[str, Any]) -> Source:
        """Named by its own path, a file's ids lack the folders above it."""
        parts = row["record"].split("/")
        for path in filter(None, (row["shard"], row["source"])):
            with suppress(JaxEcgError):
                if path not in self._sources:
                    self._sources[path] = {s.id: s for s in discover([path], self._hints)}
                own = self._sources[path]
                named = [own.get("/".join(parts[first:])) for first in range(len(parts))]
                for source in [*named, *(own.values() if len(own) == 1 else ())]:
                    if source and is_packed_from(row["fingerprint"], source.fingerprint):
                        return source
        raise JaxEcgError("its input has moved or changed since the run")

    def _rows(self, table: str, row: Mapping[str, Any], names: list[str]) -> np.ndarray:
        part = read_part(self._results.folder / table / row["part"], ["record", *names])
        own = part.filter(pc.equal(part["record"], row["record"]))
        return np.stack([own[name].to_numpy() for name in names], axis=1)

    def draw(self, row: Mapping[str, Any]) -> tuple[str, float]:
        """The picture, and the second at which it begins."""
        r, confidence = self._rows("beats", row, ["r", "confidence"]).T
        spans = self._rows("unusable", row, ["start", "stop"])
        width = round(_STRIP_S * row["fs"] / self._results.settings["time_scale"])
        focus = 0.0
        if len(spans):
            focus = spans[np.argmax(spans[:, 1] - spans[:, 0]), 0]
        elif len(r):
            focus = r[np.argmin(np.nan_to_num(confidence))]
        start = int(np.clip(focus - 0.3 * width, 0, max(row["samples"] - width, 0)))
        source = self._source(row)
        with closing(OpenFiles()) as files, errors_naming(source.path):
            recording = open_source(source, self._hints, files)
            lead = (
                row["lead"]
                if row.get("lead_choice") == "signal"
                else self._results.settings["lead"]
            )
            channel = choose_leads(recording, lead)[0]
            x = channel.physical(start, min(start + width, channel.length))
        return svg.strip(x, r - start, spans - start), start / row["fs"]
