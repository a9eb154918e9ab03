"""DICOM waveforms, through pydicom."""

import re
from typing import Any

import numpy as np

from jaxecg.errors import JaxEcgError, import_extra
from jaxecg.io.record import Channel, Recording, check_lead_count, in_memory
from jaxecg.io.source import Hints, OpenFiles, Source


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    dataset = import_extra("pydicom", "dicom").dcmread(source.path, stop_before_pixels=False)
    from pydicom.waveforms import multiplex_array

    groups = list(enumerate(dataset.get("WaveformSequence", [])))
    # Derived groups hold median beats, which are no recording.
    original = [(k, group) for k, group in groups if group.get("WaveformOriginality") != "DERIVED"]
    channels: list[Channel] = []
    for number, group in original or groups:
        count, length = group.NumberOfWaveformChannels, group.NumberOfWaveformSamples
        check_lead_count(len(channels) + count)
        if len(group.WaveformData) * 8 < count * length * group.WaveformBitsAllocated:
            raise JaxEcgError("its waveform is shorter than it declares; export it again")
        raw = multiplex_array(dataset, number, as_raw=True)
        for column, definition in zip(raw.T, group.ChannelDefinitionSequence, strict=True):
            channels.append(_channel(group, definition, column))
    return Recording(channels, presumed_ecg=True)


def _channel(group: Any, definition: Any, raw: np.ndarray) -> Channel:
    def code(sequence: str, field: str) -> str:
        items = definition.get(sequence)
        return str(items[0].get(field, "")) if items else ""

    name = code("ChannelSourceSequence", "CodeMeaning") or str(definition.get("ChannelLabel", ""))
    name = re.sub(r"^Lead | *\(.*\)$", "", name)
    unit = code("ChannelSensitivityUnitsSequence", "CodeValue")
    step = float(definition.get("ChannelSensitivity") or 1)
    step *= float(definition.get("ChannelSensitivityCorrectionFactor") or 1)
    padding = group.get("WaveformPaddingValue")
    return in_memory(name, unit, float(group.SamplingFrequency), raw)._replace(
        gain=1 / step,
        baseline=-float(definition.get("ChannelBaseline") or 0) / step,
        invalid=int(np.frombuffer(padding, raw.dtype, 1)[0]) if padding else None,
    )
