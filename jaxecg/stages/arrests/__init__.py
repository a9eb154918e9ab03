"""The stage that finds where the ventricles fibrillate or stand still, and takes out false beats.

It has no tables of its own: the rhythm needs it, and every later stage follows its beats.
"""

from dataclasses import dataclass
from typing import Any

from jaxecg.engine.stage import Stage, Work
from jaxecg.methods.registry import ARRESTS


@dataclass(frozen=True)
class Arrests(Stage):
    #: No user's stage can have this name.
    name = "rhythm.arrests"
    tables = ()
    algorithm = ARRESTS

    def compute(self, work: Work) -> Any:
        from jaxecg.stages.arrests.examining import revise_beats

        return revise_beats(work)


STAGE = Arrests
