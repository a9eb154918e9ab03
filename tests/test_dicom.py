import numpy as np
import pydicom
import pytest
from files import MICROVOLTS, dicom_group, write_dicom
from helpers import FS

import jaxecg


@pytest.mark.parametrize(
    ("code", "meaning", "name"),
    [
        ("2:62", "aVR, augmented voltage, right", "aVR"),
        ("5.6.3-9-64", "Goldberger, Fuss", "aVF"),
        ("2:65", "", "-aVR"),
        ("X7", "aVL, augmented voltage, left", "aVL"),
    ],
)
def test_a_lead_is_named_by_its_code(tmp_path, code, meaning, name):
    path = write_dicom(tmp_path / "x.dcm", [dicom_group(MICROVOLTS, code, meaning)])
    assert jaxecg.read(path, lead="all").leads == [name]


def test_each_group_lies_at_its_time(tmp_path):
    first, second = np.split(MICROVOLTS, 2)
    parts = [(first, "2:1", 0), (second, "2:3", 10), (first, "2:1", 15), (first, "2:2", 0)]
    parts.append((MICROVOLTS, "2:2", 0))
    groups = [dicom_group(x, code, MultiplexGroupTimeOffset=1000 * s + 40) for x, code, s in parts]
    groups.append(dicom_group(first[:400], "2:4", MultiplexGroupLabel="MEDIAN BEAT"))
    record = jaxecg.read(write_dicom(tmp_path / "x.dcm", groups))
    expected = np.full((25 * FS, 4), np.nan)
    for (x, _, start_s), column in zip(parts, [0, 1, 0, 3, 2], strict=True):
        expected[start_s * FS :][: len(x), column] = x / 1000
    assert (record.leads, record.units[0], record.fs) == (["I", "V1", "II", "II"], "mV", FS)
    np.testing.assert_allclose(record.signal, expected)


def test_groups_without_times_give_a_warning(tmp_path):
    path = write_dicom(tmp_path / "x.dcm", [dicom_group(MICROVOLTS, x) for x in ("2:1", "2:2")])
    with pytest.warns(UserWarning, match="state no times"):
        jaxecg.read(path)


def test_big_endian_samples_are_the_values_written(tmp_path):
    groups = [dicom_group(MICROVOLTS.astype(">i2"))]
    path = write_dicom(tmp_path / "x.dcm", groups, pydicom.uid.ExplicitVRBigEndian)
    np.testing.assert_allclose(jaxecg.read(path).signal[:, 0], MICROVOLTS / 1000)
