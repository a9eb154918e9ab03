"""WFDB records, whose files may lie on a disk, in an archive or in a store."""

from collections import defaultdict
from functools import partial

from jaxecg.errors import JaxEcgError
from jaxecg.io.readers.joining import check_gaps
from jaxecg.io.readers.wfdb.comments import header_metadata
from jaxecg.io.readers.wfdb.header import (
    beside,
    is_multi_segment,
    lines_and_comments,
    record_line,
    signal_lines,
)
from jaxecg.io.readers.wfdb.segments import join_segments
from jaxecg.io.readers.wfdb.signals import (
    NO_SAMPLE,
    StoredSignal,
    null_signal,
    open_signal_file,
    stored_samples,
)
from jaxecg.io.record import Channel, Recording, check_lead_count, missing_end
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.access import Storage
from jaxecg.io.storage.addresses import split
from jaxecg.io.storage.blobs import Blob
from jaxecg.words import counted


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    lines, comments = lines_and_comments(source.path, files.storage)
    if is_multi_segment(lines):
        recording = join_segments(source.path, lines, files.storage, open_segment)
    else:
        recording = open_segment(source.path, lines, files.storage)
        check_gaps(recording.channels, stored_samples(recording))
    return recording._replace(metadata=partial(header_metadata, lines[0], comments))


def open_segment(path: str, lines: list[str], storage: Storage) -> Recording:
    count, fs, declared = record_line(lines)
    check_lead_count(count)
    if count > len(lines) - 1:
        raise JaxEcgError(
            f"the header declares {counted(count, 'signal')} and describes {len(lines) - 1}; "
            "copy it again"
        )
    signals, by_file = signal_lines(lines[: count + 1]), defaultdict(list)
    for number, signal in enumerate(signals):
        if signal.file != "~" and signal.format != "0":
            by_file[signal.file].append(number)
    opened = {
        name: open_signal_file(signal_blob(path, name, storage), [signals[k] for k in numbers])
        for name, numbers in by_file.items()
    }
    held, shortest = min(
        ((file.frames(), x) for x, file in opened.items()), default=(declared or 0, "")
    )
    warnings = missing_end(held, declared or 0, "sample", split(shortest)[1])
    frames = min(held, declared or held)
    if surplus := lines[count + 1 :]:
        # The count holds, as header(5) says, unless the samples of those lines are there too.
        shares_a_file = any(line.split()[0] in opened for line in surplus)
        if shares_a_file and declared and held * count >= declared * (count + 1):
            raise JaxEcgError(
                f"the header declares {counted(count, 'signal')}, but describes more, and the "
                "file has room for more; correct the number in its first line"
            )
        warnings += (
            f"the header declares {counted(count, 'signal')}, and its further lines are not read",
        )

    stored: dict[int, StoredSignal] = {}
    for name, numbers in by_file.items():
        column = 0
        for number in numbers:
            # A checksum is that of exactly the declared samples.
            line = signals[number] if frames == declared else signals[number]._replace(checksum=0)
            stored[number] = StoredSignal(opened[name], column, line, frames)
            column += line.per_frame
    channels = []
    for number, line in enumerate(signals):
        stored_signal = stored.get(number)
        dtype, read, invalid = (
            (stored_signal.dtype, stored_signal.read, stored_signal.invalid)
            if stored_signal
            else (NO_SAMPLE.dtype, null_signal, int(NO_SAMPLE))
        )
        channels.append(
            Channel(
                line.name, line.unit, fs * line.per_frame, frames * line.per_frame, dtype, read,
                line.gain, line.baseline, invalid,
            )
        )  # fmt: skip
    return Recording(channels, True, warnings, partial(_failed_checksums, stored))


def signal_blob(path: str, name: str, storage: Storage) -> Blob:
    """The bytes of a signal file.

    Samples may begin as gzip does, so only the name tells that they are compressed.
    """
    address = beside(path, name, storage)
    try:
        return storage.content(address, sniff=False).checked()
    except FileNotFoundError:
        if storage.kind(f"{address}.gz") != "file":
            raise
        return storage.content(f"{address}.gz")


def _failed_checksums(stored: dict[int, StoredSignal]) -> list[str]:
    failed = [
        signal.line.name or str(k)
        for k, signal in sorted(stored.items())
        if signal.fails_checksum()
    ]
    return [f"the samples of {', '.join(failed)} fail their checksum"] if failed else []
