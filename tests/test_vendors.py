"""Hospital formats and BIOPAC, against the values written or a second reading of the file."""

import base64
import re
import sys
import zlib
from xml.etree import ElementTree

import bioread
import numpy as np
import pytest
import sierraecg
from files import MICROVOLTS, PATIENT
from helpers import FS, table

import jaxecg


def muse(crc_error=0):
    lead = f"""<LeadData><LeadID>II</LeadID>
        <LeadAmplitudeUnitsPerBit>4.88</LeadAmplitudeUnitsPerBit>
        <LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits>
        <LeadDataCRC32>{zlib.crc32(MICROVOLTS.tobytes()) + crc_error}</LeadDataCRC32>
        <WaveFormData>{base64.b64encode(MICROVOLTS.tobytes()).decode()}</WaveFormData></LeadData>"""
    return f"""<!DOCTYPE RestingECG SYSTEM "restecg.dtd"><RestingECG><PatientDemographics>
        <PatientLastName>{PATIENT}</PatientLastName></PatientDemographics><Waveform>
        <WaveformType>Rhythm</WaveformType><SampleBase>{FS}</SampleBase>{lead}</Waveform></RestingECG>"""


def aecg(step_s=1 / FS):
    return f"""<AnnotatedECG xmlns="urn:hl7-org:v3"><subject><name>{PATIENT}</name></subject>
        <component><series><code code="RHYTHM"/><component><sequenceSet><component><sequence>
        <code code="TIME_RELATIVE"/><value><head value="0" unit="s"/>
        <increment value="{step_s}" unit="s"/></value></sequence></component><component><sequence>
        <code code="MDC_ECG_LEAD_II"/><value><origin value="0.1" unit="mV"/>
        <scale value="2.5" unit="uV"/><digits>{" ".join(map(str, MICROVOLTS))}</digits></value>
        </sequence></component></sequenceSet></component></series></component></AnnotatedECG>"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("text", "fs", "expected"),
    [(muse(), FS, 4.88 * MICROVOLTS), (aecg(0.003), 1000 / 3, 2.5 * MICROVOLTS + 100)],
    ids=["muse", "aecg"],
)
def test_xml_gives_the_values_written(tmp_path, text, fs, expected, encoding):
    (tmp_path / "x").write_text(f'<?xml version="1.0"?><!-- <a> -->{text}', encoding)
    record = jaxecg.read(tmp_path)
    assert (record.fs, record.leads, record.units) == (pytest.approx(fs), ["II"], ["uV"])
    np.testing.assert_allclose(record.signal[:, 0], expected, atol=1e-9)


def test_a_bad_checksum_is_a_warning_and_no_name_is_copied(tmp_path):
    (folder := tmp_path / "in").mkdir()
    for name, text in {"a": muse(crc_error=1), "b": aecg(), "c": muse()[:-99]}.items():
        (folder / f"{name}.xml").write_text(text)
    summary = jaxecg.run(folder, tmp_path / "out")
    assert summary.warnings == {"a": "it fails its checksum"} and list(summary.failed) == ["c"]
    assert PATIENT not in table(tmp_path / "out", "records").to_csv()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("root", ["RestingECG", "restingecgdata", "AnnotatedECG"])
def test_entities_are_never_expanded(tmp_path, root, encoding):
    (tmp_path / "secret").write_text(PATIENT)
    entities = f'<!ENTITY a "aa"><!ENTITY b SYSTEM "{(tmp_path / "secret").as_uri()}">'
    (tmp_path / "x.xml").write_text(
        f"<!DOCTYPE {root} [{entities}]><{root}>&a;&b;</{root}>", encoding
    )
    with pytest.raises(jaxecg.JaxEcgError, match="entities, which are never expanded"):
        jaxecg.read(tmp_path / "x.xml")


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("x.scp", "ecgdatakit.parsing.parsers.scp_ecg", "hospital"),
        ("x.acq", "bioread.reader", "biopac"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, module, extra):
    (tmp_path / name).write_bytes(bytes(99))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(jaxecg.JaxEcgError, match=rf"{name}: .*\[{extra}\]"):
        jaxecg.read(tmp_path / name)


def assert_microvolts(path, expected):
    record = jaxecg.read(path)
    assert (record.fs, set(record.units), record.warnings) == (500, {"uV"}, ())
    assert [name.upper() for name in record.leads] == [name.upper() for name in expected]
    np.testing.assert_allclose(record.signal.T, list(expected.values()), atol=1e-9)


def test_the_muse_sample_equals_its_elements(data):
    path = data("formats/vendors/ge-muse.xml")
    leads = ElementTree.parse(path).findall("Waveform[WaveformType='Rhythm']/LeadData")
    counts = {x.findtext("LeadID"): base64.b64decode(x.findtext("WaveFormData")) for x in leads}
    assert_microvolts(path, {name: 4.88 * np.frombuffer(x, "<i2") for name, x in counts.items()})


def test_the_sierra_sample_equals_sierraecg_up_to_its_calibration_pulse(data):
    path = data("formats/vendors/philips-sierra.xml")
    leads = {x.label: 5.0 * x.samples for x in sierraecg.read_file(str(path)).leads}
    end = np.flatnonzero(~np.isin(list(leads.values()), (0, 1000)).all(axis=0))[-1] + 1
    assert 5250 < end < 5300 and leads["I"][end:].max() == 1000
    assert_microvolts(path, {name: x[:end] for name, x in leads.items()})


@pytest.mark.parametrize("name", ["hl7-aecg.xml", "scp-ecg.scp"])
def test_the_two_samples_of_one_ecg_equal_its_digits(data, name):
    text = data("formats/vendors/hl7-aecg.xml").read_text().partition("<derivation>")[0]
    leads = re.findall(
        r'(?s)<sequence>\s*(?:<!--[^>]*>\s*)?<code code="MDC_ECG_LEAD_(\w+)".*?<digits>(.*?)<', text
    )
    expected = {lead: 2.5 * np.array(digits.split(), float) for lead, digits in leads}
    assert_microvolts(data("formats/vendors") / name, expected)


def test_the_biopac_sample_equals_bioreads_own_scaling(data):
    path = data("formats/vendors/biopac.acq")
    for number, theirs in enumerate(bioread.read(str(path)).channels):
        ours = jaxecg.read(path, lead=number)
        assert (ours.fs, ours.units) == (theirs.samples_per_second, [theirs.units])
        np.testing.assert_allclose(ours.signal[:, 0], theirs.data, atol=1e-12)
    assert jaxecg.read(path).leads == ["EKG - ERS100C"]


@pytest.mark.parametrize("name", ["ge-muse.xml", "philips-sierra.xml", "scp-ecg.scp", "biopac.acq"])
def test_a_sample_is_known_without_its_extension_and_refused_if_cut(data, tmp_path, name):
    content = (path := data("formats/vendors") / name).read_bytes()
    (tmp_path / "x.001").write_bytes(content)
    np.testing.assert_array_equal(jaxecg.read(tmp_path).signal, jaxecg.read(path).signal)
    (tmp_path / "x.001").write_bytes(content[: len(content) * 3 // 4])
    with pytest.raises(jaxecg.JaxEcgError, match=r"x\.001: .*again"):
        jaxecg.read(tmp_path)
