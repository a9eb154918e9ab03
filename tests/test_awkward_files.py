"""Files in the layouts of real devices, against the records that they were made from."""

import numpy as np
import pydicom.examples
import pytest
import wfdb
from helpers import FS, assert_same_beats
from scipy.signal import resample_poly

import jaxecg
from jaxecg.io.discover import discover
from jaxecg.io.leads import millivolts_per
from jaxecg.io.source import Hints

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OF_101 = [
    "labchart.mat", "time-first.mat", "names-in-desc.mat", "biopac.mat", "id-column.csv",
    "drifting-clock.csv", "time-last.csv", "movesense.csv", "ecglogger-ragged.csv",
    "arduino-monitor.txt", "opensignals.txt", "opensignals.h5", "labchart.txt", "biopac.txt",
    "dotted.hea", "slashed.hea", "edf-comma.edf", "edf-paused.edf", "edf-one-record-short.edf",
    "mixed-folder/gzipped.csv.gz", "mixed-folder/sheet.xlsx", "mixed-folder/sleep.rec",
    "mixed-folder/table.parquet", "mixed-folder/zipped.zip",
]  # fmt: skip
WARNED = {"drifting-clock.csv", "edf-one-record-short.edf", "badsum.hea"}


@pytest.mark.parametrize("name", OF_101)
def test_the_beats_are_found_at_their_times(data, name):
    record = jaxecg.read(data("formats/awkward") / name, lead="all")
    (signal,), expected = record.signal.T, np.loadtxt(data("formats/text-beats.txt"))
    if name == "edf-paused.edf":
        assert np.isnan(signal[2500:10_000]).all()
        signal = np.delete(signal, range(2500, 10_000))
    assert bool(record.warnings) == (name in WARNED) and record.fs == round(record.fs)
    # At one rate, so that one program is compiled.
    found = jaxecg.detect(resample_poly(signal - signal.mean(), FS, round(record.fs)), FS)
    assert_same_beats(found / FS, expected, fs=1)


@pytest.mark.parametrize(
    "name",
    [
        "micro.hea",
        "len0.hea",
        "efs.hea",
        "egain.hea",
        "badsum.hea",
        "mixed-units/m.hea",
        "v73-named-leads.mat",
    ],
)
def test_amplitudes_are_true_millivolts(data, name):
    record = jaxecg.read(data("formats/awkward") / name, lead="II")
    expected = wfdb.rdrecord(str(data("mitdb") / "100"), sampto=60 * FS).p_signal[
        :, int("v73" in name)
    ]
    found = record.signal[:, 0] * millivolts_per(record.units[0])
    assert record.fs == FS and bool(record.warnings) == (name in WARNED)
    for part in found.reshape(-1, 60 * FS):
        assert np.mean(abs(part - expected) < 0.003) > (0.66 if name in WARNED else 0.999)


def test_each_row_of_a_matlab_matrix_is_a_stretch_of_the_record(data):
    path = data("formats/awkward/v73-100-rows.mat")
    whole = wfdb.rdrecord(str(data("mitdb") / "100")).p_signal[:, 0].copy().tobytes()
    assert len(discover([path], Hints())) == 100
    for row in (0, 57, 99):
        found = jaxecg.read(path, record=row)
        assert (found.signal.shape, found.fs, found.units) == ((3600, 1), FS, ["mV"])
        assert found.signal.tobytes() in whole


def test_dicom_leads_and_groups_equal_the_sample_that_they_were_made_from(data):
    expected = pydicom.examples.waveform.waveform_array(0)
    named = jaxecg.read(data("formats/awkward/standard-lead-names.dcm"), lead="all")
    assert named.leads[:6] == ["I", "II", "III", "aVR", "aVL", "aVF"]
    np.testing.assert_allclose(named.signal, expected)
    expected[np.arange(10_000)[:, None] // 2500 != np.arange(12) // 3] = np.nan
    np.testing.assert_allclose(
        jaxecg.read(data("formats/awkward/four-groups-in-turn.dcm")).signal, expected
    )
