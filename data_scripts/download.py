"""Resumable, checksummed downloads of a folder that lists its files in SHA256SUMS.txt."""

import hashlib
import re
import shutil
import time
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from http.client import HTTPException
from pathlib import Path, PurePosixPath
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import Request, urlopen

_TRIES = 4
_TIMEOUT_S = 60
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 900
_BUSY = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE)


class DownloadError(Exception):
    """A failed download. The message names the file, the cause and the remedy."""


def _asked_pause_s(error: Exception | None) -> float:
    """The pause that the server asks for. Retry-After is a number of seconds or a date."""
    asked = error.headers.get("Retry-After", "").strip() if isinstance(error, HTTPError) else ""
    if asked.isdecimal():
        return float(asked)
    date = parsedate_tz(asked)
    return mktime_tz(date) - time.time() if date else 0.0


def _pause(address: str, attempt: int, error: Exception | None) -> None:
    if (asked_s := _asked_pause_s(error)) > _LONGEST_PAUSE_S:
        raise DownloadError(
            f"{address}: the server asks for a pause of {asked_s / 60:.0f} minutes; repeat the "
            "command after that, and it goes on where it stopped"
        )
    time.sleep(max(asked_s, _FIRST_PAUSE_S * (2 ** (attempt + 1) - 1)))


def listed_files(base: str) -> dict[str, str]:
    """The SHA-256 of each file below the address `base`."""
    address = f"{base}/SHA256SUMS.txt"
    for attempt in range(_TRIES):
        try:
            with urlopen(address, timeout=_TIMEOUT_S) as response:
                text = response.read().decode(errors="replace")
            break
        except (OSError, HTTPException, ValueError) as error:
            if getattr(error, "code", None) not in _BUSY or attempt == _TRIES - 1:
                raise DownloadError(
                    f"{address}: {error}; check the connection and --site"
                ) from error
            _pause(address, attempt, error)
    listed = {
        name: digest for digest, name in re.findall(r"(?m)^([0-9a-f]{64}) +\*?(.+?)\r?$", text)
    }
    for name in listed:
        if name.startswith("/") or ".." in PurePosixPath(name).parts or re.search(r"[\\:]", name):
            raise DownloadError(f"{address}: {name!r} would leave the folder; use another --site")
    if not listed:
        raise DownloadError(f"{address}: it lists no checksums; check --site")
    return listed


def _has_digest(path: Path, digest: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == digest


def _continue(address: str, partial: Path) -> bool:
    """Goes on with a download, and says whether the server has no more to send."""
    have = partial.stat().st_size if partial.exists() else 0
    request = Request(address, headers={"Range": f"bytes={have}-"} if have else {})
    try:
        with urlopen(request, timeout=_TIMEOUT_S) as response:
            with partial.open("ab" if response.status == HTTPStatus.PARTIAL_CONTENT else "wb") as f:
                shutil.copyfileobj(response, f)
            return not response.length
    except HTTPError as error:
        if error.code != HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            raise
        return True


def fetch(base: str, name: str, digest: str, target: Path) -> None:
    """Downloads one file, which gets its name only when its checksum is right."""
    if _has_digest(target, digest):
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    address, partial = f"{base}/{quote(name)}", target.with_name(f".{target.name}.partial")
    failure: Exception | None = None
    for attempt in range(_TRIES):
        if attempt:
            _pause(address, attempt - 1, failure)
        try:
            complete, failure = _continue(address, partial), None
        except (OSError, HTTPException) as error:
            cause, failure = str(error), error
            continue
        if _has_digest(partial, digest):
            partial.replace(target)
            return
        cause = "its checksum is wrong" if complete else "the connection broke"
        if complete:
            partial.unlink(missing_ok=True)
    raise DownloadError(f"{address}: {cause}; repeat the command, which goes on where it stopped")
