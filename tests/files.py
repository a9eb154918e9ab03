"""Small files in each format, written without jaxecg."""

import struct

import edfio
import numpy as np
import pandas as pd
import pydicom
from helpers import FS, ecg
from pydicom.dataset import Dataset

PATIENT = "Zyxwvu"
SIGNAL = ecg(20).signal
MICROVOLTS = np.round(1000 * SIGNAL).astype("<i2")


def write_edf(path, plus=False):
    is_bdf = path.suffix == ".bdf"
    channel, file = (edfio.BdfSignal, edfio.Bdf) if is_bdf else (edfio.EdfSignal, edfio.Edf)
    signals = [
        channel(np.sin(np.arange(500) / 20), 25, label="Resp", physical_dimension="mV"),
        channel(SIGNAL, FS, label="ekg", physical_dimension="mV"),
    ]
    notes = [edfio.EdfAnnotation(1, None, "note")] if plus else None
    file(signals, patient=edfio.Patient(name=PATIENT), annotations=notes).write(path)
    return path


def write_ishne(path):
    header = bytearray(522)
    header[:8], header[68:74] = b"ISHNE1.0", PATIENT.encode()
    struct.pack_into("<4i", header, 10, 0, len(SIGNAL), 522, 522)
    struct.pack_into("<3h", header, 156, 2, 6, 15)
    struct.pack_into("<2h", header, 206, 1000, 2000)
    struct.pack_into("<h", header, 272, FS)
    path.write_bytes(bytes(header) + np.repeat(MICROVOLTS, 2).tobytes())
    return path


def _dataset(**fields):
    dataset = Dataset()
    dataset.update(fields)
    return dataset


def dicom_group(samples, code="", meaning="Lead II", **more):
    lead = _dataset(
        ChannelSourceSequence=[_dataset(CodeValue=code, CodeMeaning=meaning)],
        ChannelSensitivityUnitsSequence=[_dataset(CodeValue="mV")],
        ChannelSensitivity="0.001",
    )
    group = _dataset(
        WaveformOriginality="ORIGINAL", NumberOfWaveformChannels=1, SamplingFrequency=FS,
        NumberOfWaveformSamples=len(samples), WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS", ChannelDefinitionSequence=[lead], **more,
    )  # fmt: skip
    group.add_new("WaveformData", "OW", samples.tobytes())
    return group


def write_dicom(path, groups=None, syntax=pydicom.uid.ExplicitVRLittleEndian):
    dataset = _dataset(
        PatientName=PATIENT, WaveformSequence=groups or [dicom_group(MICROVOLTS)],
        SOPInstanceUID="1.2.3", SOPClassUID=pydicom.uid.TwelveLeadECGWaveformStorage,
    )  # fmt: skip
    dataset.ensure_file_meta()
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(path, enforce_file_format=True)
    return path


def frame():
    return pd.DataFrame({"time (s)": np.arange(len(SIGNAL)) / FS, "ECG (mV)": SIGNAL})


def write_csv(path):
    rows = [f"{k / FS:.4f},{x:.3f}" for k, x in enumerate(SIGNAL)]
    path.write_text("\n".join([f"Name,{PATIENT}", "", "time (s),ECG (mV)", *rows]))
    return path
