"""What kind of file this is, by its first bytes and by its name."""

import re
import struct

from jaxecg.io import npy
from jaxecg.io.storage.archives import ZIP_MAGIC

#: The bytes at the start of a file that are looked at.
START_BYTES = 1 << 15

#: A file with one of these keeps its stem as its id, whatever lies beside it.
FIRST_SUFFIXES = {
    ".hea": "wfdb", ".edf": "edf", ".bdf": "edf", ".ecg": "ishne", ".ishne": "ishne",
    ".dcm": "dicom", ".dicom": "dicom", ".npy": "array", ".npz": "array", ".mat": "array",
    ".h5": "array", ".hdf5": "array", ".hdf": "array", ".csv": "text", ".tsv": "text",
    ".txt": "text",
}  # fmt: skip
#: A file with one of these leaves its stem to any other recording that has it.
LAST_SUFFIXES = {".xdf": "xdf", ".xdfz": "xdf", ".vhdr": "brainvision", ".wav": "wav"}
FORMAT_BY_SUFFIX = FIRST_SUFFIXES | LAST_SUFFIXES | {
    ".scp": "scp", ".acq": "biopac", ".parquet": "parquet", ".pq": "parquet", ".xlsx": "xlsx",
    ".xlsm": "xlsx", ".zip": "zip",
}  # fmt: skip

#: The samples and the markers that go with a `.vhdr`.
BRAINVISION_PARTS = (".eeg", ".vmrk", ".dat", ".seg", ".avg")

_XML_ROOTS = {"RestingECG": "muse", "restingecgdata": "sierra", "AnnotatedECG": "aecg"}
_MAGIC = {
    b"ISHNE": "ishne", b"\x89HDF": "array", npy.MAGIC: "array", b"MATLAB 5": "array",
    b"MATLAB 7": "array", b"PAR1\x15": "parquet", b"XDF:": "xdf",
}  # fmt: skip

#: The version, who and when, and the header's size. No table has so long a first line.
_EDF = re.compile(rb"(0[ \0]{7}|\xffBIOSEMI)[^\r\n]{176} *\d{3}")

_TO_EDF, _TO_CSV, _TO_ZIP = "export it as EDF", "save it as CSV", "unpack it, or pack it as zip"
#: Formats that may hold ECG and are not read: their suffixes, their first bytes, and the remedy.
_UNREAD: dict[str, tuple[str, bytes | None, str]] = {
    "MFER": (".mwf .mfer", rb"@ ?MFR", _TO_EDF),
    "GDF": (".gdf", rb"GDF \d", _TO_EDF),
    "TDMS": (".tdms", rb"TDSm", _TO_CSV),
    "Axon ABF": (".abf", rb"ABF[ 2]", _TO_CSV),
    "Spike2": (".smr .smrx", rb"..\(C\) CED", "export it to MATLAB"),
    "LabChart": (".adicht .adidat", None, "export it to MATLAB or as text"),
    "EEGLAB": (".fdt", None, _TO_EDF),
    "MNE FIF": (".fif", None, _TO_EDF),
    "TMSi Poly5": (".poly5", rb"POLY SAMPLE", _TO_EDF),
    "Embla": (".ebm", rb"Embla data", _TO_EDF),
    "VitalDB": (".vital", rb"VITA", _TO_EDF),
    "AliveCor ATC": (".atc", rb"ALIVE\0", _TO_EDF),
    "Garmin FIT": (".fit", rb".{8}\.FIT", _TO_CSV),
    "GE CardioSoft XML": ("", rb".*?<CardiologyXML", "export it as MUSE XML or DICOM"),
    "GE Sapphire XML": ("", rb".*?<sapphire", "export it as MUSE XML or DICOM"),
    "Mortara XML": ("", rb".*?<ECG\s[^>]*ACQUISITION_TIME", "export it as HL7 aECG or DICOM"),
    "Schiller XML": ("", rb".*?<SchillerEDI", "export it as HL7 aECG or DICOM"),
    "FLAC": (".flac", rb"fLaC", "save it as WAV"),
    "Excel 97": (".xls .xlsb", None, "save it as .xlsx"),
    "OpenDocument": (".ods", None, "save it as .xlsx"),
    "Arrow": (".feather .arrow", rb"ARROW1", "save it as Parquet"),
    "pickle": (".pkl .pickle .pt .joblib", None, "save its array as .npy"),
    "tar": (".tar .tgz", rb".{257}ustar", _TO_ZIP),
    "7-Zip": (".7z", rb"7z\xbc\xaf", _TO_ZIP),
    "RAR": (".rar", rb"Rar!", _TO_ZIP),
    "bzip2": (".bz2", rb"BZh\d1AY", _TO_ZIP),
    "xz": (".xz", rb"\xfd7zXZ", _TO_ZIP),
    "Zstandard": (".zst", rb"\x28\xb5\x2f\xfd", _TO_ZIP),
}
_UNREAD_BY_SUFFIX = {
    x: name for name, (suffixes, _, _) in _UNREAD.items() for x in suffixes.split()
}

#: Files that are not even looked at.
_OTHERS = {
    "document": ".md .rst .pdf .htm .html .shtml .doc .docx .pptx .odt .rtf .tex .bib",
    "picture": ".png .jpg .jpeg .gif .svg .tif .tiff .bmp .eps .ps .fig",
    "program": ".py .pyc .ipynb .m .r .c .h .cpp .java .sh .js .css .exe .dll .so .whl .jar .mlx",
    "settings or JSON": ".json .yaml .yml .toml .ini .cfg .xws .xsd .xsl .dtd",
}
OTHER_BY_SUFFIX = {x: kind for kind, suffixes in _OTHERS.items() for x in suffixes.split()}


def format_by_content(start: bytes, suffix: str) -> str | None:
    """The format by marks in the content that leave no doubt. Text has none."""
    if by_magic := next((kind for magic, kind in _MAGIC.items() if start.startswith(magic)), None):
        return by_magic
    if _EDF.match(start):
        return "edf"
    if start[:4] in (b"RIFF", b"RF64") and start[8:12] == b"WAVE":
        return "wav"
    if start[128:132] == b"DICM":
        return "dicom"
    if start.startswith(ZIP_MAGIC):
        return _zipped_format(start, suffix)
    # The first section of SCP-ECG has the number 0, and lists itself as beginning at byte 7.
    if (
        start[8:10] == start[22:24] == b"\0\0"
        and start[28:32] == b"\7\0\0\0"
        and start[10:14] == start[24:28]
    ):
        return "scp"
    if _is_biopac(start) and suffix not in FORMAT_BY_SUFFIX and suffix != ".dat":
        return "biopac"
    root = re.search(r"<(?:[\w.-]+:)?(\w+)", re.sub(r"(?s)<!--.*?-->", "", _xml_text(start)))
    return _XML_ROOTS.get(root[1]) if root else None


def _xml_text(start: bytes) -> str:
    """The start of an XML file as text; empty for others.

    Without zero bytes, UTF-16 reads as ASCII.
    """
    if b"<" not in start[:64]:
        return ""
    text = start.replace(b"\0", b"").decode("ascii", "ignore").lstrip()
    return text if text.startswith("<") else ""


def is_xml(start: bytes) -> bool:
    return _xml_text(start).startswith(("<?xml", "<!")) or "</" in _xml_text(start)


def _zipped_format(start: bytes, suffix: str) -> str:
    if suffix in (".zip", ".xlsx", ".xlsm", ".npz"):
        return FORMAT_BY_SUFFIX[suffix]
    first = start[30 : 30 + int.from_bytes(start[26:28], "little")]
    if first.startswith((b"[Content_Types]", b"_rels/", b"docProps/", b"xl/")):
        return "xlsx"
    return "array" if first.endswith(b".npy") else "zip"


def _is_biopac(start: bytes) -> bool:
    """Whether the bytes begin a BIOPAC file.

    It begins with the file's revision, the header's size, and the number of channels.
    """
    fields = [struct.unpack_from(f"{order}hiih", start.ljust(12)) for order in "<>"]
    return any(
        zero == 0 and 30 <= revision < 300 and 100 < size < 100_000 and 0 < channels <= 256
        for zero, revision, size, channels in fields
    )


def unread_format(start: bytes, suffix: str) -> tuple[str, str] | None:
    """The name of a format that is known but not read, and the reason with its remedy."""
    start = _xml_text(start).encode() or start[:600]
    by_content = (
        name
        for name, (_, magic, _) in _UNREAD.items()
        if magic and re.match(magic, start, re.DOTALL)
    )
    if name := next(by_content, None) or _UNREAD_BY_SUFFIX.get(suffix):
        return name, f"this is the {name} format, which jaxecg does not read; {_UNREAD[name][2]}"
    return None
