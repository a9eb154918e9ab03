"""Our own parsers answer any damage with samples or with our own error, in bounded memory."""

import re
import tracemalloc

import files
import pytest
from helpers import write_record
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxecg

pieces = st.binary(max_size=4) | st.sampled_from(
    [
        b"\n",
        b"-",
        b"0",
        b"9" * 12,
        b"e99",
        b"e-99",
        b"nan",
        b'"',
        b":",
        b"x9999999",
        b"/",
        b"\xff" * 4,
    ]
)
edits = st.lists(st.tuples(st.integers(0, 300), st.integers(0, 8), pieces), min_size=1, max_size=4)


def wfdb_header(folder):
    return write_record(folder / "r", files.SIGNAL, fmt="212").with_suffix(".hea")


def segmented_header(folder):
    wfdb_header(folder)
    (folder / "m.hea").write_text("m/2 1 360 14400\nr 7200\nr 7200\n")
    return folder / "m.hea"


def short_csv(folder):
    path = files.write_csv(folder / "x.csv")
    path.write_bytes(path.read_bytes()[:3000])
    return path


WRITERS = [wfdb_header, segmented_header, short_csv, lambda at: files.write_ishne(at / "x.ecg")]


@pytest.mark.parametrize("write", WRITERS, ids=["wfdb", "segments", "text", "ishne"])
@settings(max_examples=3 * settings().max_examples)
@given(edits, st.none() | st.integers(0, 600))
def test_damage_gives_samples_or_a_clear_error(tmp_path, write, edits, cut):
    path = write(tmp_path)
    content = bytearray(path.read_bytes()[:cut])
    for at, removed, inserted in edits:
        at %= len(content) + 1
        content[at : at + (len(inserted) if path.suffix == ".ecg" else removed)] = inserted
    path.write_bytes(content)
    tracemalloc.start()
    try:
        record = jaxecg.read(path)
        assert record.signal.shape[1] == len(record.leads) and record.fs > 0
    except jaxecg.JaxEcgError as error:
        assert re.fullmatch(rf"{re.escape(str(path))}: .+; .+", str(error), re.DOTALL)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 500e6
