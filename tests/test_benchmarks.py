"""The peers' figures follow the scoring code, though their marks are kept on disk."""

import numpy as np
import pytest
from helpers import FS, ecg

from benchmarks import accuracy, peer_cache, peers
from benchmarks.records import Case
from jaxecg.evaluation import matching
from jaxecg.evaluation.labels import Labels
from jaxecg.evaluation.scoring import Reference

MADE = ecg(20)
LABELS = Reference(Labels(MADE.r, np.full(len(MADE.r), "N")), FS)


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """Adds a peer whose beats are all 100 ms late, and lists the calls to it."""
    made = []

    def late(x, fs):
        made.append(x)
        if not x.any():
            raise ValueError("flat")
        return MADE.r + round(0.1 * fs)

    monkeypatch.setattr(peers, "PACKAGES", ("numpy",))
    monkeypatch.setitem(peers.DETECTORS, "late", late)
    monkeypatch.setattr(peer_cache, "WORK", tmp_path)
    return made


def f1(*signals):
    chosen = [Case(str(k), x, FS, LABELS) for k, x in enumerate(signals)]
    return accuracy.peer_beats("late", chosen)["f1"]


def test_kept_marks_are_scored_anew(calls, monkeypatch):
    assert f1(MADE.signal) == 100
    monkeypatch.setattr(matching, "TOLERANCE_S", 0.05)
    assert (f1(MADE.signal), len(calls)) == (0, 1)


def test_a_peer_runs_again_on_other_samples_or_with_other_code(calls, tmp_path, monkeypatch):
    f1(MADE.signal), f1(-MADE.signal)
    (tmp_path / "peers.py").write_text("other calls")
    monkeypatch.setattr(peers, "__file__", tmp_path / "peers.py")
    f1(MADE.signal)
    assert len(calls) == 3


def test_a_peer_that_fails_misses_the_beats(calls):
    assert f1(MADE.signal, 0 * MADE.signal) == pytest.approx(200 / 3)
