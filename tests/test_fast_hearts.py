"""Up to 250 a minute needs no option, and a heart that is faster still is told apart."""

import numpy as np
import pytest
from helpers import FS, assert_same_beats, cli, ecg, table, write_record

import jaxecg
from jaxecg.evaluation.matching import score_points


def small_heart(rate_bpm, seconds=20, **heart):
    """An adult's ECG at 75 a minute, played so fast that every wave shrinks with the cycle."""
    made = ecg(seconds * rate_bpm / 75, FS * 75 / rate_bpm, rate_bpm=75, **heart)
    return made.signal, made.r


@pytest.mark.parametrize("t", [0.3, 0.7, -0.7])
@pytest.mark.parametrize("rate", [140, 180, 220, 250])
def test_narrow_complexes_with_tall_t_waves(rate, t):
    x, r = small_heart(rate, t=t, variability=0.02)
    assert_same_beats(jaxecg.detect(x, FS), r)


@pytest.mark.parametrize(("rate", "qrs_s"), [(190, 0.07), (230, 0.07), (180, 0.18)])
def test_sustained_tachycardia_in_noise(rate, qrs_s):
    made = ecg(30, noise_mv=0.1, rate_bpm=rate, qrs_s=qrs_s, p=0, variability=0.01)
    assert score_points(made.r, jaxecg.detect(made.signal, FS), FS).figures()["f1"] > 99


@pytest.mark.parametrize("rate", [320, 380, 450, 600])
def test_a_rodent_gets_advice_in_place_of_beats(rate):
    x, r = small_heart(rate)
    found = jaxecg.assess(x, FS)
    assert (found.status, len(found.r)) == ("no_ecg", 0) and "--time-scale" in found.message
    assert_same_beats(jaxecg.detect(x, FS, time_scale=5.5), r)


def test_every_way_in_passes_the_advice_on(tmp_path):
    mouse, human = small_heart(450)[0], ecg(20).signal
    with pytest.warns(UserWarning, match="no beats: .*--time-scale") as caught:
        assert len(jaxecg.detect(mouse, FS)) == len(jaxecg.delineate(mouse, FS)["r"]) == 0
    assert [warning.filename for warning in caught] == [__file__] * 2
    with pytest.warns(UserWarning, match="1 of the records, first in record 1"):
        assert list(map(len, jaxecg.detect_batch([human, mouse], FS))) == [len(ecg(20).r), 0]
    path = write_record(tmp_path / "mouse", mouse)
    assert "--time-scale" in cli("detect", path).stderr
    jaxecg.run(path, tmp_path / "out")
    assert "--time-scale" in table(tmp_path / "out", "records").message[0]


def test_noise_is_not_called_a_fast_heart():
    found = jaxecg.assess(np.random.default_rng(0).standard_normal(60 * FS), FS)
    assert found.message.startswith("no part of the signal looks like an ECG")
    assert jaxecg.assess(ecg().signal, FS).message == ""
