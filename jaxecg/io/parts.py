"""What marks a folder and its files as written by jaxecg."""

import json
import re
from pathlib import Path
from typing import Any

from jaxecg.errors import JaxEcgError

SETTINGS_FILE = "jaxecg.json"
#: Locks, timings and unfinished files. Readers of Parquet pass over names with a dot.
WORK_FOLDER = ".jaxecg"
#: The newest version of each kind of folder.
FORMAT_VERSIONS = {"shards": 1, "results": 1}
#: The position of its first record among the inputs, and a hash of all its records.
PART_NAME = re.compile(r"jaxecg-\d{9}-[0-9a-f]{12}")
SHARD_NAME = re.compile(rf"{PART_NAME.pattern}\.h5")


def read_settings(folder: Path) -> dict[str, Any] | None:
    path = folder / SETTINGS_FILE
    try:
        settings = json.loads(path.read_bytes())
        version, newest = int(settings["format_version"]), FORMAT_VERSIONS[settings["kind"]]
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError) as error:
        raise JaxEcgError(
            f"{path}: this is not a settings file of jaxecg; move it away, or use another folder"
        ) from error
    if version > newest:
        raise JaxEcgError(
            f"{folder}: it has format {version}, and this jaxecg reads up to {newest}; "
            "upgrade jaxecg"
        )
    return dict(settings)
