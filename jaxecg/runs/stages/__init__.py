"""A run as a list of stages. Reading the list does not import JAX.

A stage is a module in this folder with a function `apply(work, *needed) -> Output`, and an entry
in `STAGES`. It gets the findings of the stages that it needs, and gives columns of result tables.
"""

from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, NamedTuple

from jaxecg import tables
from jaxecg.io.leads import may_be_several
from jaxecg.methods.choice import look_up
from jaxecg.methods.registry import (
    DELINEATORS,
    DENOISERS,
    DETECTORS,
    LABELLER,
    MEASURER,
    VARIABILITY,
    Routine,
)
from jaxecg.tables import RECORDS, TABLES, ResultTable, check_names

if TYPE_CHECKING:
    from jaxecg.runs.job import Job


class Stage(NamedTuple):
    #: Of its module, and of its parameters in a results folder's settings.
    name: str
    #: The field of the job, and the flag of `jaxecg run`, that asks for it. None is always.
    option: str | None
    #: The method that it applies, whose parameters and weights the results record.
    method: Callable[["Job"], Routine]
    #: The names of its columns in each table; none for shards.
    gives: Mapping[str, Collection[str]]
    #: Earlier stages, in the order in which `apply` takes their findings.
    needs: tuple[str, ...] = ()
    #: If several stages do, the samples stay on the device between them.
    takes_samples: bool = True


STAGES = [
    Stage(
        "detect",
        option=None,
        method=lambda job: look_up(DETECTORS, job.method),
        gives={
            "beats": tables.BEAT | tables.PRECISE_TIME,
            "unusable": tables.SPAN,
            "records": tables.OUTCOME | tables.BEAT_SUMMARY,
        },
    ),
    Stage(
        "delineate",
        option="waves",
        method=lambda job: look_up(DELINEATORS, job.method),
        gives={
            "beats": tables.WAVES,
            "lead_waves": tables.BEAT | tables.WAVES | tables.PRECISE_TIME,
            "records": tables.WAVE_MEDIANS,
        },
        needs=("detect",),
    ),
    Stage(
        "rhythm",
        option="rhythm",
        method=lambda job: LABELLER,
        gives={
            "beats": tables.LABEL,
            "episodes": tables.EPISODE,
            "records": (*tables.RHYTHM_SUMMARY, "sdnn_ms", "rmssd_ms"),
        },
        needs=("detect",),
        takes_samples=False,
    ),
    Stage(
        "hrv",
        option="hrv",
        method=lambda job: VARIABILITY,
        gives={"hrv": tables.HRV_WINDOW | tables.HRV_MEASURES, "records": tables.HRV_SUMMARY},
        needs=("detect", "rhythm"),
        takes_samples=False,
    ),
    Stage(
        "measure",
        option="measure",
        method=lambda job: MEASURER,
        gives={
            "measurements": tables.MEASUREMENT,
            "lead_measurements": tables.LEAD_MEASUREMENT,
            "median_beats": (),
        },
        needs=("detect",),
        takes_samples=False,
    ),
    Stage(
        "denoise",
        option="denoise",
        method=lambda job: look_up(DENOISERS, job.denoise or ""),
        gives={"denoised": ()},
    ),
]


def stages_of(job: "Job") -> list[Stage]:
    """Those that the user asked for and those that they need, in order."""
    wanted = {stage.name for stage in STAGES if not stage.option or getattr(job, stage.option)}
    for stage in reversed(STAGES):
        if stage.name in wanted:
            wanted.update(stage.needs)
    return [stage for stage in STAGES if stage.name in wanted]


def tables_of(job: "Job") -> list[ResultTable]:
    """The tables that the job writes, with the columns that it writes, in publishing order."""
    given = {RECORDS.name: [*tables.PROVENANCE, *tables.REMARKS]}
    for stage in stages_of(job):
        check_names(f"the tables of {stage.name}", TABLES.keys() & stage.gives, stage.gives)
        for name, columns in stage.gives.items():
            given.setdefault(name, []).extend(columns)
    return [
        table.only([*table.keys, *given[name]])
        for name, table in TABLES.items()
        # With one lead, a table by lead would only repeat the global one.
        if name in given and (may_be_several(job.lead) or "lead" not in table.keys)
    ]
