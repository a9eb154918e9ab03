import edfio
import numpy as np
import pandas as pd
import pytest
from files import SIGNAL
from helpers import FS, assert_same_beats, cli, ecg, table

import jaxecg
from jaxecg.io.leads import is_ecg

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


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        ("ECG, X, RSPEC-R", True), ("RSP, X, RSPEC-R", False), ("EEG EKG1-REF", True),
        ("EEG FP1-REF", False), ("PHOTIC-REF", False), ("EXG Channel 0", None), ("ECG HR", False),
        ("ECG lead off", False), ("ecg_id", False), ("ECG Resp", False), ("EMG/ECG", True),
    ],
)  # fmt: skip
def test_what_a_name_says(name, verdict):
    assert is_ecg(name, "uV") is verdict


OVERFLOW = (40_000 + 30_000 * np.sin(7 * TIME) + 9_000 * np.sin(14 * TIME + 1)) % 65_536
SQUARE = np.convolve(TIME * 2.3 % 1 < 0.2, np.hanning(9), "same")
#: The columns, the status, and the channel that the warning points to.
SECOND_LOOKS = {
    "flat": ({"ECG": 0 * TIME, "aux": NOISE, "Resp": SIGNAL}, "no_ecg", 2),
    "swapped": ({"ECG": PULSE, "Pleth": SIGNAL}, "no_ecg", 1),
    "next lead": ({"I": NOISE, "II": SIGNAL}, "no_ecg", 1),
    "no name fits": ({"EEG 1": NOISE, "EEG 2": SIGNAL}, "no_ecg", 1),
    "square": ({"ECG": SQUARE, "EMG": SIGNAL}, "no_ecg", 1),
    "counter": ({"ECG": np.arange(len(TIME)) % 160, "Resp": BREATH}, "no_ecg", None),
    "overflow": ({"x": OVERFLOW}, "no_ecg", None),
    "square alone": ({"x": SQUARE}, "no_ecg", None),
    "sawtooth": ({"x": np.convolve(TIME * 2.3 % 1, np.hanning(9), "same")}, "no_ecg", None),
    "paced": ({"x": np.tile(SIGNAL[ecg(20).r[1] - 100 :][:300], 24)}, "ok", None),
    "sound": ({"ECG": SIGNAL, "II": OTHER_HEART}, "ok", None),
}


@pytest.mark.parametrize("packed", [False, True])
def test_a_name_is_a_hint_and_the_signal_the_evidence(tmp_path, packed):
    (folder := tmp_path / "in").mkdir()
    for name, (columns, _, _) in SECOND_LOOKS.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    if packed:
        jaxecg.pack(folder, folder := tmp_path / "shards", fs=FS)
    jaxecg.run(folder, tmp_path / "out", fs=FS)
    records = table(tmp_path / "out", "records").set_index("record")
    for name, (_, status, better) in SECOND_LOOKS.items():
        advice = records.warnings[name].partition("looks like an ECG, so try ")[2]
        assert (records.status[name], advice) == (status, f"--lead {better}" if better else ""), (
            name
        )
    assert "is no ECG: it jumps between its extremes" in records.message["square alone"]


def test_each_record_of_a_slab_gets_its_own_second_look(tmp_path):
    leads = [(SIGNAL, SIGNAL), (SQUARE / 4, SIGNAL), (0 * TIME, SIGNAL), (SIGNAL, 0 * TIME)]
    (tmp_path / "x").mkdir()
    for number, own in enumerate(leads):
        signals = [
            edfio.EdfSignal(x, FS, label=name, physical_range=(-3, 3))
            for x, name in zip(own, ("I", "II"), strict=True)
        ]
        edfio.Edf(signals).write(tmp_path / "x" / f"{number}.edf")
    jaxecg.pack(tmp_path / "x", tmp_path / "shards")
    summary = jaxecg.run(tmp_path / "shards", tmp_path / "out")
    assert table(tmp_path / "out", "records").status.tolist() == ["ok", "no_ecg", "no_ecg", "ok"]
    assert sorted(summary.warnings) == ["1", "2"]


def test_detect_looks_again_too_unless_the_lead_is_asked_for(tmp_path):
    pd.DataFrame(SECOND_LOOKS["square"][0]).to_csv(path := tmp_path / "x.csv", index=False)
    found = cli("detect", path, "--fs", FS)
    assert found.stdout == "sample,time_s\n" and "try --lead 1" in found.stderr
    assert len(cli("detect", path, "--fs", FS, "--lead", 0).stdout.split()) > 20


def test_a_users_own_beats_get_no_second_look(tmp_path):
    np.savetxt(tmp_path / "x.csv", SQUARE)
    beats = {"record": ["x"] * 40, "time_s": (np.arange(40) + 1.1) / 2.3}
    assert jaxecg.run(tmp_path / "x.csv", tmp_path / "out", fs=FS, beats=beats).beats == 40
