"""Accuracy floors on the public databases. `fusion` is scored on patients it never saw."""

import numpy as np
import pytest
from helpers import table

import jaxecg
from jaxecg.evaluation.records import evaluate_records
from jaxecg.evaluation.scoring import Trial
from training.corpus import fold_of, patient_of
from training.evaluate import out_of_fold


def pooled_figures(evaluation):
    assert evaluation.failed == {}
    return evaluation.figures()["pooled"]


@pytest.mark.parametrize(
    ("database", "lead", "f1"),
    [
        ("mitdb", 0, 99.9),
        ("mitdb", 1, 98.8),
        ("mitdb", "all", 99.92),
        ("nstdb", 0, 93),
        ("qtdb", 0, 99.85),
    ],
)
def test_fusion_beats(data, database, lead, f1):
    pooled = pooled_figures(out_of_fold(data(database), Trial(lead=lead)))
    assert pooled["f1"] >= f1
    if (database, lead) == ("mitdb", 0):
        assert pooled["tp"] + pooled["fn"] == 109_494
        assert pooled["mean_abs_error_ms"] <= 3.5


@pytest.mark.parametrize(
    ("database", "rate", "floors", "spreads"),
    [
        ("ludb", "f1", [95.5, 95.5, 99.55, 99.75, 99.2], [15, 14, 9.2, 10, 22]),
        ("qtdb", "se", [95, 95, 99.8, 99.8, 98.5], [20.5, 16.2, 13, 19.5, 39]),
    ],
)
def test_fusion_waves(data, database, rate, floors, spreads):
    pooled = pooled_figures(out_of_fold(data(database), Trial(waves=True)))
    points = ["p_on", "p_off", "qrs_on", "qrs_off", "t_off"]
    for name, floor, spread in zip(points, floors, spreads, strict=True):
        assert pooled[name][rate] >= floor, name
        assert pooled[name]["sd_error_ms"] <= spread, name
        assert abs(pooled[name]["mean_error_ms"]) <= 6, name


@pytest.mark.parametrize(
    ("method", "f1"),
    [("dwt", 99.4), ("teager", 99.63), ("mexhat", 99.5), ("morph", 99.7), ("kmeans", 99.44)],
)
def test_published_methods(data, method, f1):
    for database, floor in (("mitdb", f1), ("qtdb", 99)):
        assert pooled_figures(evaluate_records([data(database)], Trial(method)))["f1"] >= floor


def test_one_patient_is_in_one_fold(tmp_path):
    for names in ("mitdb/201 mitdb/202", "mitdb/100 qtdb/sel100", "mitdb/118 nstdb/118e_6"):
        assert len({patient_of(tmp_path / name) for name in names.split()}) == 1
    assert {fold_of(f"ludb/{k}") for k in range(30)} == {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("file", "lead", "message"),
    [
        ("edf/test_edfann.edf", None, "holds no signals"),
        ("wfdb-multisegment/s25047-2704-05-04-10-44n.hea", None, "none of its channels is an ECG"),
        # A test signal of 3 Hz.
        ("edf/test_uneven_samp.edf", 0, "no part of the signal looks like an ECG"),
    ],
)
def test_files_without_ecg_give_no_beats(data, tmp_path, file, lead, message):
    summary = jaxecg.run(data(f"formats/{file}"), tmp_path, lead=lead)
    assert (summary.failed, summary.done, summary.no_ecg, summary.beats) == ({}, 1, 1, 0)
    assert message in table(tmp_path, "records").message[0]


def test_a_file_whose_names_do_not_tell_the_ecg_is_refused(data, tmp_path):
    summary = jaxecg.run(data("formats/edf/test_uneven_samp.edf"), tmp_path)
    assert summary.done == 0 and "--lead" in summary.failed["test_uneven_samp"]


def test_all_leads_of_a_record_agree(data):
    record = jaxecg.read(next(data("ptbdb").rglob("s0010_re.hea")))
    assert {len(r) for r in jaxecg.detect_batch(record.signal.T, record.fs)} == {52}
    assert np.isfinite(record.signal).all()
