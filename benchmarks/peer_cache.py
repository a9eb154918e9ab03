"""What the peers found, kept on disk because they take a quarter of an hour.

Only their marks are kept, and never a score, so every figure comes from today's scoring code.
"""

import json
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from benchmarks import peers, rhythm_peers, wave_peers
from benchmarks.records import WORK, Case


def found_by(
    name: str, find: Callable[[Case], dict[str, Any]], chosen: Sequence[Case]
) -> list[dict[str, np.ndarray]]:
    """The points that `find` gives for each case. It runs again if its inputs or code differ."""
    modules = (wave_peers, rhythm_peers) if name in wave_peers.DELINEATORS else (peers,)
    key = xxhash.xxh3_64(repr([name, *map(version, modules[0].PACKAGES)]).encode())
    # The calls to the peers decide what they find as much as their versions do.
    key.update(b"".join(Path(module.__file__).read_bytes() for module in modules))
    for case in chosen:
        key.update(f"{case.fs} {len(case.signal)}".encode() + case.signal.tobytes())
    if not (path := WORK / f"peer-{key.hexdigest()}.json").exists():
        points = [{k: np.asarray(x).tolist() for k, x in find(case).items()} for case in chosen]
        WORK.mkdir(exist_ok=True)
        # Renamed into place, so that an interrupted run leaves no half of it.
        (scratch := path.with_suffix(".part")).write_text(json.dumps(points))
        scratch.replace(path)
    return [
        {k: np.array(x, float) for k, x in entry.items()} for entry in json.loads(path.read_text())
    ]
