"""Whether two runs on the same records gave the same tables."""

from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

#: Devices round differently, so figures may differ by this share, and by this much of their unit.
_SHARE, _AMOUNT = 1e-3, 1e-2
#: A time is judged by itself, to a small part of a sample.
_SECONDS = 1e-4


def differences(results: Path, others: Path) -> dict[str, int]:
    """How many cells differ, by table and column; or how many rows one table has more."""
    differences_by_table = {}
    for name in sorted({path.parent.name for path in others.glob("*/*.parquet")}):
        ours, theirs = (
            pq.read_table(folder / name).sort_by("record") for folder in (results, others)
        )
        if len(ours) != len(theirs):
            differences_by_table[f"rows of {name}"] = abs(len(ours) - len(theirs))
            continue
        for field in theirs.schema:
            a, b = (side[field.name].to_numpy() for side in (ours, theirs))
            is_same = a == b
            if a.dtype.kind == b.dtype.kind == "f":
                share, amount = (0, _SECONDS) if field.name.endswith("_s") else (_SHARE, _AMOUNT)
                is_same = np.isclose(a, b, share, amount, equal_nan=True)
            differences_by_table[f"{name}.{field.name}"] = int(np.count_nonzero(~is_same))
    return {name: count for name, count in differences_by_table.items() if count}
