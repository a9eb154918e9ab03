"""The most doubtful seconds of a record, read again from its input."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxecg.io.results.parquet import rows_of
from jaxecg.runs.results import Results
from jaxecg.viz import svg
from jaxecg.viz.stored import Inputs

STRIP_S = 10


class Strips:
    def __init__(self, results: Results) -> None:
        self._results, self._inputs = results, Inputs(results)

    def _rows(self, table: str, row: Mapping[str, Any], names: list[str]) -> np.ndarray:
        record_rows = rows_of(self._results.folder / table / row["part"], row["record"], names)
        return np.stack([record_rows[name].to_numpy() for name in names], axis=1)

    def draw(self, row: Mapping[str, Any]) -> tuple[str, float]:
        """The picture, and the second at which it begins."""
        r, confidence = self._rows("beats", row, ["r", "confidence"]).T
        spans = self._rows("unusable", row, ["start", "stop"])
        width = round(STRIP_S * row["fs"] / self._results.settings["time_scale"])
        focus = 0.0
        if len(spans):
            focus = spans[np.argmax(spans[:, 1] - spans[:, 0]), 0]
        elif len(r):
            focus = r[np.argmin(np.nan_to_num(confidence))]
        start = int(np.clip(focus - 0.3 * width, 0, max(row["samples"] - width, 0)))
        with self._inputs.leads(row) as (channel, *_):
            x = channel.physical(start, min(start + width, channel.length))
        return svg.strip(x, r - start, spans - start), start / row["fs"]
