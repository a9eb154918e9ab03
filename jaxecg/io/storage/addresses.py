"""An address is a path, an fsspec address, or that of a zip file followed by `!/` and a member."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from jaxecg.errors import JaxEcgError

PathLike = str | os.PathLike[str]

INSIDE = "!/"
_PROTOCOL = re.compile(r"[A-Za-z][\w+.-]+(://|::\w.*://)")
_PASSWORD = re.compile(r"(://[^/:@]*):[^/]*@")


def is_remote(address: str) -> bool:
    return "://" in address and bool(_PROTOCOL.match(address))


def as_address(given: PathLike) -> str:
    text = os.fspath(given) if "://" not in str(given) else str(given)
    if not is_remote(text):
        return str(Path(text).absolute())
    if _PASSWORD.search(text):
        shown = _PASSWORD.sub(r"\1:...@", text)
        raise JaxEcgError(
            f"{shown}: addresses are written to the results, so they may hold no password; put it "
            "in fsspec's configuration"
        )
    return text if text.endswith("://") else text.rstrip("/")


def split(address: str) -> tuple[str, str]:
    """The folder with its last separator, and the name."""
    cut = max(address.rfind("/"), address.rfind(os.sep)) + 1
    return address[:cut], address[cut:]


def itself_and_above(address: str) -> Iterator[str]:
    """The folders and zip files that hold it, the nearest first."""
    while address:
        yield address
        address = split(address)[0].rstrip("/" + os.sep)
        if address.endswith(INSIDE[0]):
            yield address[:-1]


def without_gz(name: str) -> str:
    return name[:-3] if name[-3:].lower() == ".gz" and len(name) > 3 else name


def stem_and_suffix(name: str) -> tuple[str, str]:
    """The stem and the suffix, also of the file that a .gz holds.

    The suffix is lower case, with its dot.
    """
    stem, dot, suffix = without_gz(name).rpartition(".")
    return (stem, dot + suffix.lower()) if stem else (without_gz(name), "")


def local_folder(out: PathLike) -> Path:
    if is_remote(str(out)):
        raise JaxEcgError(
            f"{out}: output is written only to a disk; name a folder with -o, and upload it later"
        )
    return Path(out)
