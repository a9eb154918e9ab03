"""Finding the annotation files that belong to a record and its leads."""

import glob
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from jaxecg.errors import JaxEcgError
from jaxecg.evaluation.labels import Labels, read_labels
from jaxecg.evaluation.scoring import Reference, Trial
from jaxecg.io.leads import is_ecg
from jaxecg.io.recognition import FORMAT_BY_SUFFIX

_SPARSE_ANNOTATOR = "q1c"


def scores_each_lead(trial: Trial) -> bool:
    """Whether every lead with wave labels is scored, as it is unless the user chooses."""
    return trial.waves and trial.lead in (None, "all") and not trial.annotator


def _annotator(record: Path, lead: str, trial: Trial) -> str | None:
    usual = [lead, lead.lower(), _SPARSE_ANNOTATOR] if trial.waves else ["atr"]
    wanted = [trial.annotator] if trial.annotator else usual
    return next((name for name in wanted if Path(f"{record}.{name}").is_file()), None)


def find_reference(record: Path, lead: str, fs: float, trial: Trial) -> Reference | None:
    """The reference labels of one lead, if it has any.

    Wave labels that are named after a lead are complete; any others are taken as sparse.
    """
    if not (annotator := _annotator(record, lead, trial)):
        return None
    sparse = annotator not in (lead, lead.lower())
    return Reference(read_labels(record, annotator, fs), fs, sparse)


def labels_of_unread(record: Path, trial: Trial) -> Iterator[Labels]:
    """The labels against which a record that cannot be opened would have been scored."""
    leads = [str(trial.lead or "").split(",")[0]]
    if scores_each_lead(trial):
        # The header may be what is damaged, so the leads are told from the files beside it.
        beside = record.parent.glob(f"{glob.escape(record.name)}.*")
        ends = {path.suffix for path in beside if path.stem == record.name}
        names = sorted(end[1:] for end in ends if end.lower() not in FORMAT_BY_SUFFIX)
        leads = [name for name in names if is_ecg(name, "")] or [""]
    for lead in leads:
        if annotator := _annotator(record, lead, trial):
            with suppress(JaxEcgError):
                yield read_labels(record, annotator)
