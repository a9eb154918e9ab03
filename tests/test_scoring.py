import json
import os

import h5py
import numpy as np
import pytest
import wfdb
from helpers import FS, cli, ecg, write_record
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import jaxecg
from jaxecg.evaluation.labels import Labels
from jaxecg.evaluation.matching import pair, score_points
from jaxecg.evaluation.records import evaluate_records, evaluate_results
from jaxecg.evaluation.scoring import POINTS, Reference, Trial, score_lead
from jaxecg.io.results.annotations import beat_annotations, wave_annotations
from jaxecg.runs.results import Results

points = st.lists(st.integers(0, 100), max_size=12).map(lambda x: np.array(sorted(x), float))


@given(points, points)
def test_pairing_equals_the_optimal_assignment(reference, found):
    distance = np.abs(reference[:, None] - found)
    best = distance[linear_sum_assignment(np.where(distance <= 10, distance, 1e6))]
    left, right = pair(reference, found, 10)
    assert len(set(left)) == len(set(right)) == len(left) == np.sum(best <= 10)
    assert distance[left, right].sum() == best[best <= 10].sum()


def test_the_limit_counts_and_pairs_are_one_to_one():
    figures = score_points(
        np.array([1000.0, 2000, 3000]), np.array([1054.0, 1990, 2002, 3055]), 360
    )
    assert figures.figures() == pytest.approx(
        {
            "tp": 2, "fp": 2, "fn": 1, "se": 200 / 3, "ppv": 50, "f1": 400 / 7,
            "mean_error_ms": 28 / 0.36, "sd_error_ms": 26 / 0.36, "mean_abs_error_ms": 28 / 0.36,
        }
    )  # fmt: skip


def counts(score):
    return len(score.errors_ms), score.false, score.missed


def test_flutter_other_symbols_and_the_first_five_minutes_do_not_count():
    labels = Labels(np.array([1, 2, 3, 4, 5, 6, 400]) * 100, np.array(list("N+[N]VN")))
    found = {"r": np.array([100, 200, 350, 40_000])}
    assert counts(score_lead(Reference(labels, 100), found, Trial())["r"]) == (2, 1, 1)
    assert counts(score_lead(Reference(labels, 100), found, Trial(ec57=True))["r"]) == (1, 0, 0)


def test_waves_are_false_only_between_the_labels():
    labels = Labels(np.arange(10, 19) * 100, np.array(list("(N)(t)(N)")))
    found = dict.fromkeys(POINTS, np.array([100, 1000, 1400, np.nan, 9000]))
    for sparse, false in ((False, 1), (True, None)):
        scores = score_lead(Reference(labels, 100, sparse), found, Trial(waves=True))
        assert counts(scores["qrs_on"]) == (1, false, 1)


def test_the_command(tmp_path):
    made = ecg(20)
    write_record(tmp_path / "unlabelled", made.signal)
    write_record(tmp_path / "a", made.signal)
    wfdb.wrann("a", "atr", made.r[2:], ["N"] * (len(made.r) - 2), fs=FS, write_dir=str(tmp_path))
    figures = json.loads(cli("evaluate", tmp_path, "--json").stdout)
    assert [figures["pooled"][key] for key in ("tp", "fp", "fn")] == [len(made.r) - 2, 2, 0]
    assert (figures["records"][0]["record"], figures["unlabelled"]) == ("a", ["unlabelled"])
    assert cli("evaluate", tmp_path).stdout.splitlines()[-1].startswith("pooled")
    assert "--annotator" in cli("evaluate", tmp_path, "--waves", code=2).stderr


@pytest.fixture
def labelled(tmp_path):
    """The records a and b, with their beats, and with the waves of both leads."""
    made, folder = ecg(60), tmp_path / "in"
    for name in "ab":
        write_record(folder / name, np.stack([made.signal] * 2, axis=1))
        (folder / f"{name}.atr").write_bytes(beat_annotations(made.r, FS))
        for lead in ("ii", "v1"):
            waves = wave_annotations({"r": made.r, **made.waves}, FS)
            (folder / f"{name}.{lead}").write_bytes(waves)
    return folder


def cut_the_samples(folder):
    os.truncate(folder / "a.dat", 1000)
    return folder


def spoil_the_header(folder):
    (folder / "a.hea").write_text("?")
    return folder


def spoil_a_packed_sample(folder):
    """This shows only once the record is open and its samples are read."""
    jaxecg.pack(folder, shards := folder.parent / "shards")
    with h5py.File(next(shards.glob("*.h5")), "r+") as file:
        file["samples/int16"][:30_000] = 1
    return shards


@pytest.mark.parametrize("damage", [cut_the_samples, spoil_the_header, spoil_a_packed_sample])
def test_the_labels_of_a_record_that_fails_count_as_missed(labelled, tmp_path, damage):
    inputs, beats = damage(labelled), len(ecg(60).r)
    done = cli("evaluate", inputs, "--json", code=1)
    figures = json.loads(done.stdout)
    assert [figures["pooled"][key] for key in ("tp", "fp", "fn")] == [beats, 0, beats]
    assert list(figures["failed"]) == ["a"] and "count as missed: 1" in done.stderr

    for lead, leads in ((None, 2), ("V1", 1)):
        onsets = evaluate_records([inputs], Trial(lead=lead, waves=True)).figures()["pooled"]
        assert [onsets["qrs_on"][key] for key in ("tp", "fp", "fn")] == [
            leads * beats,
            0,
            leads * beats,
        ]
    # The records are shorter than the five minutes that are skipped.
    assert evaluate_records([inputs], Trial(ec57=True)).figures()["pooled"]["fn"] == 0

    jaxecg.run(inputs, tmp_path / "out")
    assert evaluate_results(Results(tmp_path / "out"), Trial()).figures()["pooled"]["se"] == 50


def test_a_failed_record_without_labels_is_named_as_left_out(labelled):
    (cut_the_samples(labelled) / "a.atr").unlink()
    done = cli("evaluate", labelled, "--json", code=1)
    assert json.loads(done.stdout)["pooled"]["se"] == 100
    assert "left out for lack of labels: 1" in done.stderr
