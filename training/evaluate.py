"""Figures from patients that the weights never saw: each record is scored by its fold's weights."""

from pathlib import Path

from jaxecg.engine.options import Options
from jaxecg.evaluation.labels import labelled_record
from jaxecg.evaluation.records import evaluate_sources
from jaxecg.evaluation.scoring import Evaluation, Trial
from jaxecg.io.discover import discover
from jaxecg.io.source import Hints
from training.corpus import FOLDS, fold_folder, fold_of, patient_of


def out_of_fold(database: Path, trial: Trial) -> Evaluation:
    sources, evaluation = discover([database], Hints()), Evaluation(trial.waves)
    for fold in range(FOLDS):
        folder = fold_folder(fold)
        if not (folder / ("waves.npz" if trial.waves else "beats.npz")).exists():
            raise SystemExit(f"{folder} lacks its weights; make them with python -m training")
        fold_sources = [s for s in sources if fold_of(patient_of(labelled_record(s))) == fold]
        evaluate_sources(fold_sources, trial, Options(weights=folder), evaluation)
    return evaluation
