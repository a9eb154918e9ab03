"""The public records as float64 arrays with their labels, and scores on them."""

import os
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

import jaxecg
from jaxecg.evaluation.matching import Score
from jaxecg.evaluation.references import find_reference
from jaxecg.evaluation.scoring import Reference, Trial, score_lead
from training.corpus import patient_of

DATA = Path(os.environ.get("JAXECG_DATA", "data"))
#: For generated databases and for the peers' marks.
WORK = Path(__file__).parent / "work"


class Case(NamedTuple):
    name: str
    signal: Float[np.ndarray, " samples"]
    fs: float
    reference: Reference | None
    patient: str = ""


def headers(database: str) -> list[Path]:
    paths = sorted((DATA / database).rglob("*.hea"))
    if not paths:
        raise SystemExit(f"{DATA / database} holds no records; run python -m data_scripts")
    return paths


@cache
def cases(database: str, lead: int | None = 0, waves: bool = False) -> list[Case]:
    """One lead of each labelled record; every lead if `lead` is None."""
    listed = []
    for header in headers(database):
        record, patient = jaxecg.read(header), patient_of(header.with_suffix(""))
        for k in range(len(record.leads)) if lead is None else [lead]:
            trial = Trial(waves=waves)
            if reference := find_reference(
                header.with_suffix(""), record.leads[k], record.fs, trial
            ):
                signal = np.ascontiguousarray(record.signal[:, k])
                listed.append(Case(header.stem, signal, record.fs, reference, patient))
    return listed


def beat_scores(chosen: Sequence[Case], detected: Iterable[np.ndarray]) -> dict[str, Score]:
    return {
        case.name: score_lead(case.reference, {"r": np.asarray(r)}, Trial())["r"]
        for case, r in zip(chosen, detected, strict=True)
    }


def pooled(scores: Iterable[Score]) -> dict[str, float | None]:
    return Score.pooled(scores).figures()
