"""What each paper's own idea adds: its method with and without it, beside a plain difference."""

from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import jaxecg
from benchmarks.pages import write_table
from benchmarks.papers import as_printed_and_tuned, scores
from benchmarks.records import pooled
from jaxecg.dsp.windows import shift
from jaxecg.methods.choice import MethodLike
from jaxecg.methods.common.marks import Marks
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.paper_tuned.maxima import above_modulus_threshold, follow_chains
from jaxecg.methods.paper_tuned.parameters import MexhatParameters
from jaxecg.methods.paper_tuned.shared import at_paper_rate, marks, samples
from jaxecg.methods.registry import DETECTORS, Algorithm

DIFFERENCE_S = 0.022
#: Each idea, and the parameters that leave it out.
IDEAS = {
    "teager": ("total variation", {"smoothing": 0}),
    "morph": ("morphology", {"element_s": 0}),
    "kmeans": ("clustering", {"iterations": 0}),
}
DATA_SETS = {"mitdb": ("mitdb", 0), "its second lead": ("mitdb", 1), "nstdb": ("nstdb", 0)}


def by_difference(tile: Tile, params: MexhatParameters) -> Marks:
    """Tuned `mexhat`, with a difference of two samples in the place of both of its scales."""
    x, half = at_paper_rate(tile), samples(DIFFERENCE_S / 2)
    slope = (shift(x, -half) - shift(x, half)).at[:half].set(0).at[-half:].set(0)
    chains = follow_chains(slope, slope, 1)
    beat = above_modulus_threshold(tile, chains, params.threshold)
    decision = params.threshold.decision
    return marks(tile, beat, chains.coarse, chains.position, chains.sign, 0, decision)


class PlainDifference(Algorithm):
    def load(self) -> Callable[..., Any]:
        return by_difference


def f1(method: MethodLike) -> list[float | None]:
    return [pooled(scores(method, *where).values())["f1"] for where in DATA_SETS.values()]


if __name__ == "__main__":
    with patch.dict(DETECTORS, difference=PlainDifference("", MexhatParameters())):
        rows = [["a plain difference", *f1("difference")]]
    rows += [[f"`{name}`", *f1(name)] for name in ("dwt", "mexhat")]
    for name, (idea, parameters) in IDEAS.items():
        for method in as_printed_and_tuned(name)[::-1]:
            rows.append([f"`{method}`", *f1(method)])
            rows.append([f"without {idea}", *f1(jaxecg.method(method, **parameters))])
    write_table("papers", "ideas", ["F1", *DATA_SETS], rows)
