import numpy as np
import pytest
from files import SIGNAL
from helpers import FS, assert_same_beats, cli, ecg, table

import jaxecg

TIME = np.arange(len(SIGNAL)) / FS
NOISE = np.random.default_rng(0).normal(size=len(SIGNAL))
BREATH, PULSE = np.sin(1.5 * TIME), np.exp(-(((TIME % 0.8 - 0.2) / 0.07) ** 2)) + NOISE / 300
OTHER_HEART = ecg(20, seed=5, rate_bpm=97).signal
CASES = {
    "last.csv": ([BREATH, PULSE, NOISE, 0 * TIME, SIGNAL], "4"),
    "triggers.csv": ([(TIME % 1.1 < 0.02) + NOISE / 200, SIGNAL], "1"),
    "last_array.npy": ([BREATH, PULSE, SIGNAL], "2"),
    "one_heart.csv": ([PULSE, SIGNAL, -0.5 * SIGNAL], "1"),
    "first_array.npy": ([SIGNAL, OTHER_HEART], "0"),
    "two_hearts.csv": ([SIGNAL, BREATH, OTHER_HEART], None),
    "none.csv": ([BREATH, NOISE], None),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("channels")
    for name, (columns, _) in CASES.items():
        (np.save if name.endswith("npy") else np.savetxt)(folder / name, np.stack(columns, axis=1))
    return folder


@pytest.mark.parametrize("packed", [False, True])
def test_the_signal_says_which_channel_is_the_ecg(folder, tmp_path, packed):
    if packed:
        jaxecg.pack(folder, folder := tmp_path / "shards", fs=FS)
    summary = jaxecg.run(folder, tmp_path / "out", fs=FS)
    records, beats = (
        table(tmp_path / "out", "records").set_index("record"),
        table(tmp_path / "out", "beats"),
    )
    for name, (_, lead) in CASES.items():
        if lead:
            assert records.loc[name[:-4], ["lead", "lead_choice"]].tolist() == [lead, "signal"]
            assert_same_beats(beats.r[beats.record == name[:-4]], ecg(20).r)
    assert list(summary.failed) == ["two_hearts"]
    assert "0, 2 show different hearts" in summary.failed["two_hearts"]
    assert records.status["none"] == "no_ecg" and "looks like an ECG" in records.message["none"]
    cli("report", tmp_path / "out", "-o", tmp_path / "report.html")
    assert "No strip" not in (tmp_path / "report.html").read_text()


def test_all_means_all_that_are_ecg_and_a_named_lead_is_taken(folder, tmp_path):
    for lead, expected in (("all", ["1,2", "signal"]), (2, ["2", "asked"])):
        jaxecg.run(folder / "one_heart.csv", tmp_path / str(lead), fs=FS, lead=lead)
        assert (
            table(tmp_path / str(lead), "records").loc[0, ["lead", "lead_choice"]].tolist()
            == expected
        )


def test_detect_and_batches_choose_alike(folder):
    assert "lead 4, chosen by its signal" in cli("detect", folder / "last.csv", "--fs", FS).stderr
    (batch,) = jaxecg.batches(folder / "last.csv", fs=FS, seconds=20, size=1, file_fs=FS, unit="mV")
    np.testing.assert_allclose(batch.signals[0, :, 0], SIGNAL, atol=1e-5)


@pytest.mark.parametrize("name", ["wfdb/a103l", "wfdb/v102s"])
def test_a_real_pulse_or_breath_is_not_chosen(data, tmp_path, name):
    record = jaxecg.read(data(f"formats/{name}.hea"))
    np.savetxt(tmp_path / "x.txt", record.signal[: 60 * 250, ::-1])
    message = cli("detect", tmp_path / "x.txt", "--fs", record.fs).stderr
    assert record.leads[::-1][int(message[5])] in ("II", "V")


def test_channels_that_are_too_slow_fail_no_run(folder, tmp_path):
    summary = jaxecg.run(folder, tmp_path / "out", fs=20)
    assert summary.no_ecg == 5 and sorted(summary.failed) == ["first_array", "last_array"]
