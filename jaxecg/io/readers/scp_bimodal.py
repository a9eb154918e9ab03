"""SCP-ECG's bimodal compression, which ecgdatakit refuses.

Such a file keeps each QRS complex at the full rate, and between them the means of a few samples.
The library decodes those values from a copy that calls them plain samples. They are then spread
over their times, and the reference beat is added where it was subtracted.
"""

import binascii
import struct
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecg.errors import JaxEcgError

_HEADER = 16
_LEADS, _ZONES, _REFERENCE, _RHYTHM = 3, 4, 5, 6
#: From this version of the protocol on, there is no such compression.
_ABOLISHED = 30
_LONGEST_LEAD, _LARGEST_FACTOR = 1 << 22, 16


class Bimodal(NamedTuple):
    #: The file as the library can read it. Its checksums are wrong.
    plain: bytes
    is_intact: bool
    fs: float
    #: For each lead: the sample at which each value begins, from 1, and the one after the last.
    edges: list[Int[np.ndarray, " values_and_one"]]
    #: The reference beat's fiducial, from 1; None if it was not subtracted.
    fiducial: int | None
    #: Each QRS complex's type, first sample, fiducial and last sample.
    complexes: list[tuple[int, int, int, int]]

    def microvolts(self, number: int, record: Any) -> Float[np.ndarray, " n"]:
        edges, lead = self.edges[number], record.leads[number]
        middles = (edges[:-1] + edges[1:] - 1) / 2
        samples = np.interp(np.arange(edges[0], edges[-1]), middles, lead.samples * lead.resolution)
        if self.fiducial is None:
            return samples
        beat = record.median_beats[number].samples * record.median_beats[number].resolution
        for kind, first, fiducial, last in self.complexes:
            origin = fiducial - self.fiducial + 1
            start, stop = max(first, origin, edges[0]), min(last + 1, origin + len(beat), edges[-1])
            if kind == 0 and start < stop:
                samples[start - edges[0] : stop - edges[0]] += beat[start - origin : stop - origin]
        return samples


def bimodal(content: bytes) -> Bimodal | None:
    """The bimodal compression of a file; None for any other, also a damaged one."""
    try:
        at = _sections(content)
        full_us, thinned_us = (
            struct.unpack_from("<H", content, at[k] + 2)[0] for k in (_REFERENCE, _RHYTHM)
        )
        if not content[at[_RHYTHM] + 5] or content[15] >= _ABOLISHED or full_us == thinned_us:
            return None
        _, fiducial, count = struct.unpack_from("<3H", content, at[_ZONES])
        zones_at = at[_ZONES] + 6 + 14 * count
        complexes = list(struct.iter_unpack("<H3I", content[at[_ZONES] + 6 : zones_at]))
        zones = np.frombuffer(content, "<u4", 2 * count, zones_at).reshape(-1, 2).astype(np.int64)
        leads, flags = content[at[_LEADS] : at[_LEADS] + 2]
        spans = [struct.unpack_from("<2I", content, at[_LEADS] + 2 + 9 * k) for k in range(leads)]
    except (KeyError, IndexError, ValueError, struct.error):
        return None
    factor = thinned_us // max(full_us, 1)
    if not 1 < factor <= _LARGEST_FACTOR or factor * full_us != thinned_us:
        raise JaxEcgError("its two sampling rates are no whole multiple; export it uncompressed")
    edges, plain = [_edges(first, last, zones, factor) for first, last in spans], bytearray(content)
    plain[at[_LEADS] + 1], plain[at[_RHYTHM] + 5] = flags & ~1, 0
    for k, edge in enumerate(edges):
        struct.pack_into("<2I", plain, at[_LEADS] + 2 + 9 * k, 1, len(edge) - 1)
    checksum, size = struct.unpack_from("<HI", content)
    is_intact = checksum == binascii.crc_hqx(content[2:size], 0xFFFF)
    subtracted = fiducial if flags & 1 else None
    return Bimodal(bytes(plain), is_intact, 1e6 / full_us, edges, subtracted, complexes)


def _sections(content: bytes) -> dict[int, int]:
    """Where the body of each section begins."""
    (size,) = struct.unpack_from("<I", content, 10)
    count = min((size - _HEADER) // 10, 1024)
    pointers = struct.iter_unpack("<HII", content[6 + _HEADER :][: 10 * count])
    return {number: index - 1 + _HEADER for number, length, index in pointers if length and index}


def _edges(
    first: int, last: int, zones: Int[np.ndarray, "zones 2"], factor: int
) -> Int[np.ndarray, " values_and_one"]:
    if not 0 < first <= last <= _LONGEST_LEAD:
        raise JaxEcgError(f"a lead declares the samples {first} to {last}; export it again")
    sample, (starts, ends) = np.arange(first, last + 1), np.sort(zones[zones[:, 1] > 0], axis=0).T
    passed = ends.searchsorted(sample)
    is_protected = starts.searchsorted(sample, "right") > passed
    since = sample - np.maximum(np.append(0, ends + 1)[passed], first)
    edges = np.append(sample[is_protected | (since % factor == 0)], last + 1)
    widths = np.diff(edges)[~is_protected[edges[:-1] - first]]
    is_ragged = not is_protected[-1] and widths[-1] < factor
    # Writers would differ in what they do with the rest, and every later beat would move.
    if (widths[: len(widths) - is_ragged] < factor).any():
        raise JaxEcgError(
            "its protected zones leave stretches that its decimation does not divide; export it "
            "uncompressed"
        )
    return edges[:-1] if is_ragged else edges
