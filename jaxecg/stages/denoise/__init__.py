"""The stage that gives the analysed leads, denoised, in their physical unit."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from jaxecg.engine.stage import Option, Stage, Work
from jaxecg.methods.choice import MethodLike, look_up
from jaxecg.methods.registry import DENOISERS, Algorithm
from jaxecg.tables import ResultTable


@dataclass(frozen=True)
class Denoise(Stage):
    denoise: MethodLike

    name = "denoise"
    needs = ()
    options = (
        Option(
            "denoise",
            "Also write the analysed leads as shards, denoised by this method.",
            None,
            DENOISERS,
            only_in_runs=True,
        ),
    )
    tables = (
        ResultTable(
            "denoised", {}, "the analysed leads as shards of float32, in their physical units"
        ),
    )
    takes_tiles = True

    @property
    def algorithm(self) -> Algorithm:
        return look_up(DENOISERS, self.denoise)

    def compute(self, work: Work) -> Any:
        from jaxecg.stages.denoise.leads import denoise_leads

        assert work.store
        return {"denoised": work.store("denoised", partial(denoise_leads, work, self.denoise))}


STAGE = Denoise
