"""Reading: how `pack` grows with the records, memory for a long EDF, and each format's speed."""

import os
import shutil
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import edfio

import jaxecg
from benchmarks.pages import write_block, write_table
from benchmarks.records import DATA, WORK
from benchmarks.scale import HOLTER_FS, HOUR, short_records
from benchmarks.timing import JAXECG, time_alternately, watched
from jaxecg.cli.throughput import machine

_FEW, _MANY = 10_000, 100_000
_SAMPLES = {
    "WFDB": "wfdb/HR00001.hea",
    "DICOM": "awkward/standard-lead-names.dcm",
    "GE MUSE XML, eight leads": "vendors/ge-muse.xml",
    "HL7 aECG": "vendors/hl7-aecg.xml",
    "Philips Sierra XML": "vendors/philips-sierra.xml",
    "SCP-ECG": "vendors/scp-ecg.scp",
}


def pack_seconds(source: Path, out: Path) -> float:
    os.sync()
    seconds = watched([*JAXECG, "pack", "-q", source, "-o", out]).seconds
    shutil.rmtree(out)
    return seconds


def copy_seconds(source: Path, out: Path) -> float:
    """The seconds to copy the same bytes into files of a shard's size, each flushed."""
    os.sync()
    out.mkdir()
    start, paths = time.perf_counter(), sorted(source.rglob("*.dat"))
    for first in range(0, len(paths), 1000):
        with (out / str(first)).open("wb") as file:
            file.writelines(path.read_bytes() for path in paths[first : first + 1000])
            file.flush()
            os.fsync(file.fileno())
    seconds = time.perf_counter() - start
    shutil.rmtree(out)
    return seconds


def growth(count: int) -> list[float]:
    with TemporaryDirectory(dir=WORK) as scratch:
        files, zipped, out = (Path(scratch, name) for name in ("files", "files.zip", "out"))
        short_records(count, files)
        seconds = [pack_seconds(files, out), copy_seconds(files, out)]
        with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for path in sorted(files.rglob("*.*")):
                archive.write(path, path.relative_to(files))
        return [*seconds, pack_seconds(zipped, out)]


def edf_memory(hours: int) -> str:
    """The memory to pack an ECG among the other channels of a sleep study."""
    with TemporaryDirectory(dir=WORK) as scratch:
        path, names = Path(scratch, "night.edf"), ["ECG", *(f"EEG {k}" for k in range(15))]
        edfio.Edf([edfio.EdfSignal(HOUR.signal, HOLTER_FS, label=x) for x in names]).write(path)
        content, end = path.read_bytes(), 256 * (len(names) + 1)
        with path.open("wb") as file:
            file.write(content[:236] + b"%-8d" % (3600 * hours) + content[244:end])
            file.writelines([content[end:]] * hours)
        usage = watched([*JAXECG, "pack", "-q", path, "-o", Path(scratch, "out")])
        return f"{usage.peak_mb:,.0f} MB for an EDF file of {path.stat().st_size / 2**20:,.0f} MB"


def main() -> None:
    WORK.mkdir(exist_ok=True)
    titles = ["`pack`", "plain copy of the samples, one core", "`pack` from a zip file"]
    rows = [
        [title, f"{few:.1f} s", f"{many:.1f} s", f"{many / few:.1f}x"]
        for title, few, many in zip(titles, growth(_FEW), growth(_MANY), strict=True)
    ]
    write_table("performance", "growth", ["", f"{_FEW:,} records", f"{_MANY:,}", "ratio"], rows)
    write_block("performance", "edf", f"`pack` takes {edf_memory(22)}, and {edf_memory(110)}.")
    reads: list[Callable[[], object]] = [
        partial(jaxecg.read, DATA / "formats" / name) for name in _SAMPLES.values()
    ]
    rows = [
        [name, f"{1000 * x:.1f}"]
        for name, x in zip(_SAMPLES, time_alternately(*reads), strict=True)
    ]
    write_table("performance", "formats", ["a twelve-lead record in", "ms to read"], rows)
    write_block("performance", "reading machine", f"Measured on {machine()['cpu']}.")


if __name__ == "__main__":
    main()
