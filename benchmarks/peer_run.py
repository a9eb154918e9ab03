"""What `jaxecg run FOLDER -o FILE` does, by wfdb and sleepecg in two processes."""

import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import sleepecg
import wfdb


def beats(header: Path) -> np.ndarray:
    record = wfdb.rdrecord(str(header.with_suffix("")), channels=[0])
    return sleepecg.detect_heartbeats(record.p_signal[:, 0], record.fs)


if __name__ == "__main__":
    headers = sorted(Path(sys.argv[1]).rglob("*.hea"))
    with Pool(2) as pool:
        counts = pool.map(beats, headers, chunksize=8)
    record = np.repeat(np.arange(len(counts)), list(map(len, counts)))
    pq.write_table(pa.table({"record": record, "r": np.concatenate(counts)}), sys.argv[2])
