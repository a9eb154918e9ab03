"""GE MUSE XML, Philips Sierra XML, HL7 aECG and SCP-ECG, through ecgdatakit.

None of its warnings' own words are passed on, since these files name the patient.
"""

import re
import threading
import warnings
from functools import partial
from typing import Any

import numpy as np

from jaxecg.errors import JaxEcgError, import_extra
from jaxecg.io.readers.vendor_metadata import vendor_metadata
from jaxecg.io.record import Channel, Recording, check_lead_count, in_memory
from jaxecg.io.source import Hints, OpenFiles, Source

MAX_BYTES = 256 << 20
_PARSERS = {
    "muse": ("ge_muse_xml", "GEMuseXMLParser"),
    "sierra": ("sierra_xml", "SierraXMLParser"),
    "aecg": ("hl7_aecg", "HL7aECGParser"),
    "scp": ("scp_ecg", "SCPECGParser"),
}
#: What its warnings mean for the rhythm leads. The others concern what is not read.
_WARNINGS = {
    r"CRC(?!.*\(Median\))": "it fails its checksum",
    r"rhythm series.*only the first|Additional Rhythm|Section 12": (
        "it holds further rhythm strips, and only the first is read"
    ),
    r"subtraction zones|Section \d+ length": "its sections do not agree with one another",
}
_TIME_FLAGS = ("LeadTimeOffset", "LeadOffsetFirstSample")
# Python's filters for warnings belong to the whole process.
_catching = threading.Lock()


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    module, name = _PARSERS[source.format]
    parser = getattr(import_extra(f"ecgdatakit.parsing.parsers.{module}", "hospital"), name)
    blob = files.storage.content(source.path)
    if blob.size > MAX_BYTES:
        raise JaxEcgError(f"such a file has at most {MAX_BYTES >> 20} MB; export it as EDF")
    # Without the zero bytes, UTF-16 is searched too.
    if source.format != "scp" and b"<!ENTITY" in blob.read(0, blob.size).replace(b"\0", b""):
        raise JaxEcgError("it declares XML entities, which are never expanded; export it again")
    with blob.on_disk() as path, _catching, warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", category=UserWarning)
        try:
            record = parser().parse(path)
        except import_extra("ecgdatakit", "hospital").ECGDataKitError as error:
            cause = re.sub(rf"( in| of)? {re.escape(str(path))}", "", str(error))[:200]
            raise JaxEcgError(f"it cannot be decoded ({cause}); export it again") from error
    said = [str(warning.message) for warning in caught]
    ours = [text for pattern, text in _WARNINGS.items() if any(re.search(pattern, x) for x in said)]
    if any(flag in lead.annotations for lead in record.leads for flag in _TIME_FLAGS):
        ours.append("some leads state a time offset, which is not applied")
    if any("FirstSampleBaseline" in lead.annotations for lead in record.leads):
        ours.append("some leads state a baseline, which is not applied")
    check_lead_count(len(record.leads))
    # ecgdatakit rounds the rate of its leads to whole hertz.
    exact = record.raw_metadata.get("rhythm_time", {}).get("sampling_rate_exact")
    channels = [_channel(lead, exact) for lead in record.leads]
    record.leads = record.median_beats = []
    return Recording(channels, True, tuple(ours), metadata=partial(vendor_metadata, record))


def _channel(lead: Any, exact_fs: float | None) -> Channel:
    """Its samples are counts, or else its resolution is 1 and its offset 0."""
    samples = np.asarray(lead.samples)
    if len(samples) and np.array_equal(samples, samples.clip(-32768, 32767).round()):
        samples = samples.astype(np.int16)
    step, fs = float(lead.resolution or 1), round(float(exact_fs or lead.sampling_rate), 6)
    channel = in_memory(
        str(lead.label), lead.resolution_unit if lead.resolution else "", fs, samples
    )
    return channel._replace(gain=1 / step, baseline=-float(lead.offset) / step)
