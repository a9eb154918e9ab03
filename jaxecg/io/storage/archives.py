"""Zip and gzip files, and the limits on what they unpack to.

A member is unpacked only while its record is worked on: in memory, or above 16 MB in a temporary
file without a name. `..` and a leading `/` are dropped from members' names.
"""

import gzip
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from jaxecg.errors import JaxEcgError
from jaxecg.io.storage.blobs import Blob, ScratchBlob

GZIP_MAGIC, ZIP_MAGIC = b"\x1f\x8b\x08", (b"PK\x03\x04", b"PK\x05\x06")
#: A file may unpack to the first size, or to so many times its own, but never beyond the last.
#: ECG shrinks to a half or a tenth.
ALWAYS_BYTES, MOST_RATIO, MOST_BYTES = 256 << 20, 100, 64 << 30
#: Arrays that are padded with zeros shrink far more.
_MOST_RATIO_IN_PIECES = 1000
_STEP = 1 << 20
_ENCRYPTED = 1


def _limit(packed: int) -> int:
    return min(max(ALWAYS_BYTES, MOST_RATIO * packed), MOST_BYTES)


def check_unpacked_size(unpacked: int, packed: int) -> None:
    if unpacked > _limit(packed):
        raise JaxEcgError(
            f"its {packed:,} bytes would unpack to more than the limit of {_limit(packed):,}; if "
            "you trust it, unpack it yourself"
        )


def check_declared_size(declared: int, stored: int) -> None:
    """Checks the size of samples that are unpacked piece by piece, and so may exceed the memory."""
    if declared > (limit := max(ALWAYS_BYTES, _MOST_RATIO_IN_PIECES * stored)):
        raise JaxEcgError(
            f"it declares {declared:,} bytes and stores {stored:,}, which allow at most {limit:,}; "
            "if it is whole, save it again without compression"
        )


def check_zipped_file(blob: Blob) -> None:
    """Checks the size of the formats that are zip files inside, and are unpacked as a whole."""
    with blob.open() as stream, zipfile.ZipFile(stream) as archive:
        check_unpacked_size(sum(member.file_size for member in archive.infolist()), blob.size)


def members_of(blob: Blob) -> dict[str, list[zipfile.ZipInfo]]:
    """The members of a zip file, by a name that stays inside it. Several members may claim one."""
    with blob.open() as stream, zipfile.ZipFile(stream) as archive:
        listed = archive.infolist()
    members: dict[str, list[zipfile.ZipInfo]] = {}
    for member in listed:
        steps = re.split(r"[/\\]", re.sub(r"^[A-Za-z]:(?=[/\\])", "", member.filename))
        if steps[-1].strip("."):
            members.setdefault("/".join(x for x in steps if x.strip(".")), []).append(member)
    # A member that is too large by itself fails alone.
    total = sum(x.file_size for x in listed if x.file_size <= _limit(x.compress_size))
    if total > max(ALWAYS_BYTES, MOST_RATIO * blob.size):
        check_unpacked_size(total, blob.size)
    return members


@contextmanager
def reading_member(blob: Blob, claimants: list[zipfile.ZipInfo]) -> Iterator[IO[bytes]]:
    member = claimants[0]
    if any((other.CRC, other.file_size) != (member.CRC, member.file_size) for other in claimants):
        raise JaxEcgError("the archive has different files of this name; pack it again")
    if member.flag_bits & _ENCRYPTED:
        raise JaxEcgError("it is encrypted; unpack the archive with its password")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise JaxEcgError("it is compressed by another method than deflate; unpack the archive")
    check_unpacked_size(member.file_size, min(member.compress_size, blob.size))
    # ZipFile would read the whole directory again, which may list a million files.
    with blob.open() as stream, _as_damage():
        stream.seek(member.header_offset)
        magic, name_bytes, extra_bytes = struct.unpack("<4s22xHH", stream.read(30))
        if magic != ZIP_MAGIC[0]:
            raise zipfile.BadZipFile("it is not where the directory says")
        stream.seek(name_bytes + extra_bytes, 1)
        yield zipfile.ZipExtFile(stream, "r", member)  # type: ignore[misc]


@contextmanager
def reading_gzip(stream: IO[bytes]) -> Iterator[Any]:
    with _as_damage(), gzip.GzipFile(fileobj=stream) as unpacked:
        yield unpacked


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, struct.error, EOFError) as error:
        raise JaxEcgError(f"it cannot be unpacked ({error}); copy the archive again") from error


def declared_gzip_size(blob: Blob) -> int:
    """The unpacked size that a gzip file declares.

    It is known only up to 4 GB, and may be a lie.
    """
    return int.from_bytes(blob.read(max(blob.size - 4, 0), blob.size), "little")


def unpacked(stream: IO[bytes], packed: int) -> Blob:
    blob = ScratchBlob()
    while piece := stream.read(_STEP):
        check_unpacked_size(blob.size + len(piece), packed)
        blob.write(blob.size, piece)
    return blob
