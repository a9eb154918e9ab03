"""`--metadata`: what files of every format say, through shards too, and nobody's name."""

import datetime as dt
import struct
from pathlib import Path

import edfio
import files
import h5py
import numpy as np
import pandas as pd
import pydicom
import pytest
import scipy.io
from files import MICROVOLTS, PATIENT, SIGNAL
from helpers import FS, cli, ecg, table, write_record
from test_vendors import muse

import jaxecg
from jaxecg.io.metadata import Metadata, age_in_years
from jaxecg.io.readers.stated import date_and_time

START, BORN, NUMBER = dt.datetime(2021, 3, 4, 23, 59, 50), dt.date(1960, 3, 5), "QX77123"
PERSON = {"age_years": 60, "sex": "female", "start_time": START}


def wfdb(folder):
    comments = ["<age>: 60 <sex>: F", f"PatientName: {PATIENT}", f"MRN={NUMBER}", "Patient fainted"]
    write_record(folder / "wfdb", SIGNAL, comments=comments, base_datetime=START)
    return PERSON | {"comments": "<age>: 60 <sex>: F\nPatient fainted"}


def edf(folder):
    edfio.Edf(
        [edfio.EdfSignal(SIGNAL, FS, label="ECG", physical_dimension="mV")],
        patient=edfio.Patient(code=NUMBER, sex="F", birthdate=BORN, name=f"Ann_{PATIENT}"),
        recording=edfio.Recording(startdate=START.date(), equipment_code="Holter_3"),
        starttime=START.time().replace(microsecond=250_000),
        annotations=[edfio.EdfAnnotation(*own) for own in EVENTS["edf"]],
    ).write(folder / "edf.edf")
    return PERSON | {"device": "Holter 3", "start_time": START.replace(microsecond=250_000)}


def ishne(folder):
    content = bytearray(files.write_ishne(path := folder / "ishne.ecg").read_bytes())
    struct.pack_into("<14h", content, 128, 2, 0, 5, 3, 1960, 4, 3, 2021, 9, 9, 2022, 23, 59, 50)
    content[108:115], content[232:240] = NUMBER.encode(), b"Holter 3"
    path.write_bytes(content)
    return PERSON | {"device": "Holter 3"}


def dicom(folder):
    def item(**fields):
        (made := pydicom.Dataset()).update(fields)
        return made

    notes = [
        item(UnformattedTextValue="Sinus rhythm"),
        item(UnformattedTextValue="button", ReferencedSamplePositions=2 * FS + 1),
        item(ConceptNameCodeSequence=[item(CodeMeaning="QT Interval")], NumericValue=402),
        item(ConceptNameCodeSequence=[item(CodeMeaning="PR Interval")], NumericValue=0),
    ]
    dataset = pydicom.dcmread(files.write_dicom(path := folder / "dicom.dcm"))
    dataset.update(
        item(
            AcquisitionDateTime="20210304235950+0100", PatientAge="060Y", PatientSex="F",
            PatientID=NUMBER, Manufacturer="Acme", WaveformAnnotationSequence=notes,
        )
    )  # fmt: skip
    dataset.save_as(path)
    return PERSON | {
        "device": "Acme", "utc_offset": "+01:00", "statements": "Sinus rhythm",
        "machine_qt_ms": 402,
    }  # fmt: skip


def ge_muse(folder):
    person = f"<PatientID>{NUMBER}</PatientID><Gender>FEMALE</Gender>"
    person += "<PatientAge>60</PatientAge><AgeUnits>YEARS</AgeUnits>"
    said = "".join(
        f"<DiagnosisStatement><StmtFlag>ENDSLINE</StmtFlag><StmtText>{x}</StmtText>"
        "</DiagnosisStatement>"
        for x in ("Sinus rhythm", "Confirmed by Who, Doctor")
    )
    more = f"""</PatientDemographics><TestDemographics><AcquisitionDate>03-04-2021</AcquisitionDate>
        <AcquisitionTime>23:59:50</AcquisitionTime></TestDemographics><RestingECGMeasurements>
        <PRInterval>330</PRInterval><RAxis>0</RAxis></RestingECGMeasurements>
        <Diagnosis>{said}</Diagnosis>"""
    (folder / "muse.xml").write_text(muse().replace("</PatientDemographics>", person + more))
    return PERSON | {"statements": "Sinus rhythm", "machine_pr_ms": 330, "machine_qrs_axis_deg": 0}


def watch(folder):
    header = [
        f"Name,{PATIENT}", 'Date of Birth,"Mar 5, 1960"', f"Naam van de arts,{PATIENT}", "Sex,F",
        "Recorded Date,2021-03-04 23:59:50 -0500", "Classification,Sinus Rhythm",
        'Device,"Watch5,1"', f"Symptoms,{PATIENT} felt dizzy", "Sample Rate,360 hertz", "Unit,µV",
    ]  # fmt: skip
    (folder / "watch.csv").write_text("\n".join([*header, *map(str, MICROVOLTS)]))
    return PERSON | {
        "device": "Watch5,1", "statements": "Sinus Rhythm", "utc_offset": "-05:00",
        "comments": "… felt dizzy",
    }  # fmt: skip


def stamps(folder):
    unix_ms = 1000 * (START.replace(tzinfo=dt.UTC).timestamp() + np.arange(len(SIGNAL)) / FS)
    pd.DataFrame({"timestamp": unix_ms, "ecg": SIGNAL}).to_csv(folder / "stamps.csv", index=False)
    return {"start_time": START, "utc_offset": "+00:00"}


def elapsed(folder):
    rows = [f"0:00:{k / FS:07.4f},{x}" for k, x in enumerate(MICROVOLTS)]
    (folder / "elapsed.csv").write_text("\n".join(["time,ecg", *rows]))
    return {}


def parquet(folder):
    times = START + pd.to_timedelta(np.arange(len(SIGNAL)) / FS, "s")
    frame = pd.DataFrame({"time": times, "ecg": SIGNAL})
    frame.attrs = {"age": 60, "gender": "female", "subject": NUMBER}
    frame.to_parquet(folder / "parquet.parquet")
    return PERSON


def hdf5(folder):
    with h5py.File(folder / "hdf5.h5", "w") as file:
        file["ecg"], file.attrs["fs"] = SIGNAL, FS
        file["ecg"].attrs.update(age=60, sex="F", start_time=START.isoformat(), patient_id=NUMBER)
    return PERSON


def labchart(folder):
    rows = [f"{k / FS:.5f}\t{x:.3f}" + "\t#* tilt " * (k == 5 * FS) for k, x in enumerate(SIGNAL)]
    days = (START - dt.datetime(1899, 12, 30)) / dt.timedelta(1)
    header = [f"ExcelDateTime=\t{days:.16e}\t04.03.2021", "ChannelTitle=\tECG"]
    (folder / "labchart.txt").write_text("\n".join([*header, *rows]))
    return {"start_time": START}


def labchart_matlab(folder):
    entries = {"data": SIGNAL, "datastart": 1, "dataend": len(SIGNAL), "samplerate": FS}
    days = START.toordinal() + 366 + (86_400 - 10) / 86_400
    notes = {"com": [[-1, 1, 5 * FS, 1, 1]], "comtext": "tilt", "tickrate": FS, "blocktimes": days}
    scipy.io.savemat(folder / "labchart_matlab.mat", entries | notes | {"titles": "ECG"})
    return {"start_time": START}


WRITERS = {"muse": ge_muse} | {
    own.__name__: own
    for own in (
        wfdb,
        edf,
        ishne,
        dicom,
        watch,
        stamps,
        elapsed,
        parquet,
        hdf5,
        labchart,
        labchart_matlab,
    )
}
EVENTS = {
    "dicom": [(2, 0, "button")],
    "edf": [(1, 12, "rest, ü"), (15, None, f"{PATIENT} stands up")],
    "labchart": [(5, 0, "tilt")],
    "labchart_matlab": [(5, 0, "tilt")],
}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder, out = tmp_path_factory.mktemp("in"), tmp_path_factory.mktemp("out")
    expected = {name: write(folder) for name, write in WRITERS.items()}
    assert jaxecg.run(folder, out, metadata=True, rhythm=True).failed == {}
    return folder, out, expected


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_says_what_was_written_and_no_more(archive, name):
    _, out, expected = archive
    row = table(out, "metadata").set_index("record").loc[name].dropna().to_dict()
    assert len(row.pop("content_hash")) == 32 and row.pop("message") == ""
    assert row == expected[name] | ({"clock_time": "23:59:50"} if expected[name] else {})
    events = table(out, "file_events").query("record == @name")
    assert events.event.tolist() == [x.replace(PATIENT, "…") for *_, x in EVENTS.get(name, [])]
    spans = [(at, at + (seconds or 0)) for at, seconds, _ in EVENTS.get(name, [])]
    np.testing.assert_allclose(events[["start_s", "stop_s"]], np.reshape(spans, (-1, 2)))


def test_shards_keep_it_and_names_only_if_asked(archive, tmp_path):
    folder, out, _ = archive
    cli("pack", folder, "-o", tmp_path / "shards")
    cli("run", tmp_path / "shards", "-o", tmp_path / "out", "--metadata", "--identifiers")
    for name in ("metadata", "file_events"):
        pd.testing.assert_frame_equal(table(tmp_path / "out", name), table(out, name))
        assert not any(x in table(out, name).to_csv() for x in (PATIENT, NUMBER, "1960", "Who"))
    for shard in (tmp_path / "shards").glob("*.h5"):
        assert not any(x.encode() in shard.read_bytes() for x in (PATIENT, NUMBER, "1960-"))

    jaxecg.pack(folder, tmp_path / "shards", identifiers=True, overwrite=True)
    jaxecg.run(tmp_path / "shards", tmp_path / "out", metadata=True, identifiers=True)
    rows = table(tmp_path / "out", "metadata").set_index("record")
    assert rows.loc["edf", "patient_name":"birth_date"].tolist() == [
        f"Ann {PATIENT}",
        NUMBER,
        str(BORN),
    ]
    assert (rows.patient_id[["wfdb", "ishne", "dicom", "muse", "parquet", "hdf5"]] == NUMBER).all()
    jaxecg.run(tmp_path / "shards", tmp_path / "out", metadata=True, overwrite=True)
    pd.testing.assert_frame_equal(table(tmp_path / "out", "metadata"), table(out, "metadata"))


def test_a_shard_that_loses_a_record_keeps_the_others(tmp_path):
    for name, age in (("a", 31), ("b", 42), ("c", 53)):
        write_record(tmp_path / "in" / name, SIGNAL, comments=[f"Age: {age}"])
    jaxecg.pack(tmp_path / "in", tmp_path / "shards")
    write_record(tmp_path / "in" / "a", SIGNAL, comments=["Age: 7 years"])
    assert jaxecg.pack(tmp_path / "in", tmp_path / "shards").done == 1
    jaxecg.run(tmp_path / "shards", tmp_path / "out", metadata=True)
    assert table(tmp_path / "out", "metadata").age_years.tolist() == [7, 42, 53]


def test_older_shards_say_that_they_have_none(tmp_path):
    released = Path(__file__).parent / "fixtures" / "format1"
    jaxecg.run(released / "shards", tmp_path / "out", metadata=True)
    jaxecg.run(released / "a.npz", tmp_path / "file", metadata=True, fs=FS)
    rows = table(tmp_path / "out", "metadata").set_index("record")
    assert rows.message.str.contains("pack the original files again").all()
    assert rows.content_hash["a"] == table(tmp_path / "file", "metadata").content_hash[0]


def test_the_hash_is_of_the_samples_alone(tmp_path):
    x = np.round(400 * np.stack([SIGNAL, ecg(20, seed=1).signal], axis=1)) / 400
    x[100:200] = np.nan
    write_record(tmp_path / "in" / "a", x)
    write_record(
        tmp_path / "in" / "b", x[:, ::-1], names=["V1", "II"], fmt="212", comments=["copy"]
    )
    np.savez(tmp_path / "in" / "c.npz", ecg=1000 * x, fs=FS, unit="uV")
    x[5000, 1] += 1 / 400
    write_record(tmp_path / "in" / "d", x)
    write_record(
        tmp_path / "in" / "e", x[:, 0], names=["Resp"], units=["mmHg"], comments=["Age: 3"]
    )
    jaxecg.run(tmp_path / "in", tmp_path / "out", metadata=True, rhythm=True)
    rows = table(tmp_path / "out", "metadata")
    assert rows.content_hash.factorize()[0].tolist() == [0, 0, 0, 1, 2] and rows.age_years[4] == 3


def test_an_array_has_an_entry_for_each_record(tmp_path):
    np.savez(tmp_path / "a.npz", ecg=[SIGNAL] * 3, fs=FS, age=[20, 300, 40], sex=["M", "0", "f"])
    jaxecg.run(tmp_path / "a.npz", tmp_path / "out", metadata=True)
    rows = table(tmp_path / "out", "metadata")[["age_years", "sex"]].fillna(
        {"age_years": -1, "sex": ""}
    )
    assert rows.to_numpy().tolist() == [[20, "male"], [-1, ""], [40, "female"]]


def test_hours_episodes_and_plots_show_the_clock(tmp_path):
    x = np.resize(ecg(60, pause_s=2.6).signal, 3700 * FS)
    write_record(tmp_path / "in" / "dated", x, base_datetime=START)
    write_record(tmp_path / "in" / "timed", x, base_time=START.time())
    write_record(tmp_path / "in" / "unknown", x)
    jaxecg.run(tmp_path / "in", out := tmp_path / "out", metadata=True, rhythm=True)
    hours, episodes = table(out, "hours"), table(out, "episodes").query("record == 'dated'")
    assert hours.clock_time.dropna().tolist() == ["23:59:50", "00:59:50"] * 2
    assert hours.start_time.dropna().tolist() == [START, START + dt.timedelta(hours=1)]
    assert len(episodes) > 50
    np.testing.assert_allclose((episodes.start_time - START).dt.total_seconds(), episodes.start_s)

    record = jaxecg.read(tmp_path / "in" / "dated", start_s=20)
    assert record.start_time == START + dt.timedelta(seconds=20)
    assert "2021-03-05 00:00:15" in jaxecg.plot(record, start=5, labels=False).axes[-1].get_xlabel()
    for name, midnight in (("dated", "2021-03-05"), ("timed", "day 2")):
        axes = jaxecg.plot(out, record=name, overview=True).axes[-1]
        assert [own.get_text() for own in axes.get_xticklabels()[:2]] == [midnight, "00:10"]
        assert 60 * axes.get_xticks()[0] == pytest.approx(10)
    assert jaxecg.plot(out, record="unknown", overview=True).axes[-1].get_xlabel() == "minutes"


def test_the_files_own_events_can_be_the_conditions(archive, tmp_path):
    folder, out, _ = archive
    jaxecg.run(folder, tmp_path, events=out)
    rest = table(tmp_path, "hrv").query("event == 'rest, ü'")
    assert rest[["start_s", "stop_s"]].to_numpy().tolist() == [[1, 13]] and rest.sdnn_ms.item() > 0


def test_damaged_metadata_fails_no_record(tmp_path):
    dataset = pydicom.dcmread(files.write_dicom(path := tmp_path / "a.dcm"))
    (note := pydicom.Dataset()).update(
        {"UnformattedTextValue": "x", "ReferencedWaveformChannels": 9}
    )
    dataset.WaveformAnnotationSequence = [note]
    dataset.save_as(path)
    assert jaxecg.run(path, tmp_path / "out", metadata=True).beats == len(ecg(20).r)
    assert "damaged" in table(tmp_path / "out", "metadata").message[0]


@pytest.mark.parametrize(
    ("text", "date", "time"),
    [
        ("2020-01-02T03:04:05.5", "2020-01-02", "03:04:05.500000"),
        ("20200102T030405+0100", "2020-01-02", "03:04:05+01:00"),
        ("2020-1-2", "2020-01-02", None),
        ("02.01.2020 3:04 pm", "2020-01-02", "15:04:00"),
        ("[12:00:01.250 13/01/2020]", "2020-01-13", "12:00:01.250000"),
        ("02/01/2020 03:04:05 EST", None, "03:04:05"),
        ("Jan 2020", None, None),
        ("12", None, None),
        ("XX-XX-XXXX", None, None),
    ],
)
def test_a_date_is_never_guessed(text, date, time):
    assert [own and own.isoformat() for own in date_and_time(text)] == [date, time]


def test_ages_and_lines_that_name_someone():
    ages = {"042Y": 42, "6 months": 0.5, "61,5": 61.5, ">89": None, "NaN": None, "-1": None}
    assert {text: age_in_years(text) for text in ages} == ages
    kept = ["Patient felt dizzy", "Dx: 426177001", "Infarction date: 29-Sep-90", "Lipid: high"]
    named = [
        "Patient Smith",
        "age: 5 name: Smith",
        "<patient_id>: 7",
        "DOB 1.2.1960",
        "Dr. Who saw it",
    ]
    assert Metadata(comments=kept + named).without_identifiers().comments == kept


REAL = {
    "mitdb/100.hea": {"age_years": 69, "sex": "male"},
    "chapman/JS00002.hea": {"age_years": 59, "sex": "female"},
    "formats/wfdb/03700181.hea": {"start_time": dt.datetime(1994, 8, 15, 17, 27, 45)},
    "formats/wfdb/3000003_0003.hea": {"clock_time": "19:46:25"},
    "formats/vendors/philips-sierra.xml": {"machine_qtc_ms": 393, "device": "HeartstartMRx"},
    "formats/vendors/hl7-aecg.xml": {"machine_qt_ms": 420, "clock_time": "09:10:00"},
    "formats/vendors/scp-ecg.scp": {"machine_pr_ms": 148, "age_years": 49, "sex": "male"},
    "formats/vendors/biopac.acq": {"clock_time": "16:31:13", "utc_offset": "+00:00"},
}


def test_real_files(data, tmp_path):
    assert jaxecg.run(list(map(data, REAL)), tmp_path / "out", metadata=True).failed == {}
    rows = table(tmp_path / "out", "metadata").set_index("record")
    for path, expected in REAL.items():
        assert rows.loc[Path(path).stem, list(expected)].to_dict() == expected
    assert "Clark" not in rows.to_csv() and "SBJ-123" not in rows.to_csv()
    assert "Deep Breath 3" in table(tmp_path / "out", "file_events").event.array
