"""`plot`: what a picture needs, from analysing a signal or from a results folder."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from jaxecg.api.analysis import Analysis, analysed, lead_names
from jaxecg.api.beats import assess
from jaxecg.api.table import Table
from jaxecg.api.waves import delineate
from jaxecg.engine.arrays import as_samples
from jaxecg.engine.options import ONE_SHAPE
from jaxecg.engine.signals import StoredLeads
from jaxecg.engine.tiling import HALO, WHOLE_SLOTS
from jaxecg.errors import JaxEcgError, import_extra
from jaxecg.io.read import Record
from jaxecg.io.record import Channel, in_memory
from jaxecg.methods.choice import MethodLike, as_method, look_up
from jaxecg.methods.registry import DELINEATORS, DETECTORS
from jaxecg.runs.results import Results
from jaxecg.slots import MARGIN, samples_per_slot
from jaxecg.viz.clock import Start
from jaxecg.viz.overview import overview_figure
from jaxecg.viz.stages import method_stages
from jaxecg.viz.stored import StoredRecord
from jaxecg.viz.strip_figure import StripMarks, strip_figure
from jaxecg.viz.trends import spans_by_kind
from jaxecg.viz.twelve_leads import twelve_lead_figure

#: Context is read in multiples of this many slots, so that the beats are those of the whole record.
_CONTEXT_SLOTS = 128
_LONGEST_WITH_WAVES_S = 120


class View(NamedTuple):
    method: MethodLike
    start: float
    stop: float | None
    waves: bool
    stages: bool
    time_scale: float
    labels: bool = True
    overview: bool = False
    sheet: bool = False
    median_beats: bool = False


def plot(
    signal: ArrayLike | Record | os.PathLike[str],
    fs: float | None = None,
    method: MethodLike = "fusion",
    *,
    start: float = 0.0,
    stop: float | None = None,
    waves: bool = True,
    reference: ArrayLike | None = None,
    stages: bool = False,
    time_scale: float = 1.0,
    labels: bool = True,
    overview: bool = False,
    sheet: bool = False,
    median_beats: bool = False,
    leads: Sequence[str] | None = None,
    unit: str | None = None,
    record: str | None = None,
) -> Any:
    """Draw a strip of ECG with its beats, labels and waves, or another view of a record.

    It needs the `plot` extra.

    Parameters
    ----------
    signal : Record, array_like of (samples,) or (samples, leads), or path-like
        The ECG. A Record brings its own rate, names, units and clock time. From the path of a
        results folder, the run's own findings are drawn, and nothing is analysed.
    fs : float, optional
        The sampling rate of an array, in Hz.
    method : str or a result of `jaxecg.method`, default "fusion"
        The detector: "fusion", or "dwt", "teager", "mexhat", "morph" or "kmeans". With ":paper"
        after its name, one of those five runs as its paper prints it.
    start : float, default 0.0
        The time at which the strip begins, in seconds.
    stop : float, optional
        The time at which it ends, in seconds; by default ``10 / time_scale`` later.
    waves : bool, default True
        Mark P, QRS and T, if the method delineates and the strip is at most two minutes long.
    reference : array_like of int, optional
        The sample indices of the true beats. Missed and false beats are then marked.
    stages : bool, default False
        Add the method's intermediate signals for the first lead.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse.
    labels : bool, default True
        Show each beat's label, and the episodes. The whole record is analysed for that, so they
        are those of a run.
    overview : bool, default False
        In place of a strip, draw the heart rate, the ectopic beats, the episodes and the unusable
        time, by default of the whole record.
    sheet : bool, default False
        In place of a strip, draw the standard leads as an electrocardiograph prints them, under
        the record's measurements.
    median_beats : bool, default False
        In place of a strip, or under the sheet, draw each lead's median beat with the global
        bounds of P, the QRS and T.
    leads : sequence of str, optional
        A name for each lead of an array.
    unit : str, optional
        The voltage unit of an array, such as "mV".
    record : str, optional
        The record's id, in a results folder that holds several.

    Returns
    -------
    matplotlib.figure.Figure
        The picture, which is neither shown nor saved yet.

    Raises
    ------
    JaxEcgError
        As `detect` does; and if matplotlib is missing, an array has no `fs`, or the times lie
        outside the record. Also if a sheet has no standard lead, or there is no median beat;
        or if the results lack the record or the stage, or a strip's input has moved.

    Examples
    --------
    >>> import jaxecg
    >>> record = jaxecg.read("jaxecg-demo/data/synthetic01")  # written by `jaxecg demo`
    >>> figure = jaxecg.plot(record, start=20, stop=28)
    >>> figure.savefig("strip.png")
    >>> print(*figure.axes[0].get_xlim())
    20.0 28.0
    """
    beats = None if reference is None else np.sort(np.asarray(reference))
    view = View(
        method, start, stop, waves, stages, time_scale, labels, overview, sheet, median_beats
    )
    if isinstance(signal, str | os.PathLike):
        return plot_stored(StoredRecord.of(Results(Path(signal)), record), view, beats)
    if isinstance(signal, Record):
        named = zip(signal.leads, signal.units, signal.signal.T, strict=True)
        channels = [in_memory(name, unit, signal.fs, x) for name, unit, x in named]
    elif fs is None:
        raise JaxEcgError("an array needs its sampling rate: plot(signal, fs)")
    else:
        columns = np.atleast_2d(as_samples(signal).T)
        names = [""] * len(columns) if leads is None else lead_names(leads, len(columns))
        channels = [
            in_memory(name, unit or "", fs, x) for name, x in zip(names, columns, strict=True)
        ]
    return plot_channels(channels, view, beats, "", getattr(signal, "start_time", None))


def _analysed(channels: Sequence[Channel], view: View, name: str, **asked: bool) -> Analysis:
    leads = StoredLeads(channels, name, [c.name or str(k) for k, c in enumerate(channels)])
    signals = [leads.signal(view.time_scale)]
    return analysed(signals, ONE_SHAPE, method=view.method, time_scale=view.time_scale, **asked)


def _samples_in_view(view: View, fs: float, length: int) -> tuple[int, int]:
    stop = view.start + 10 / view.time_scale if view.stop is None else view.stop
    if not 0 <= view.start * fs < min(stop * fs, length) - 1:
        raise JaxEcgError(
            f"there is nothing from {view.start:g} to {stop:g} s; choose a range inside the "
            f"record's {length / fs:g} s"
        )
    return int(view.start * fs), int(min(stop * fs + 1, length))


def _samples_to_analyse(view: View, begin: int, end: int, per_slot: int) -> tuple[int, int]:
    context = _CONTEXT_SLOTS * per_slot
    if not look_up(DETECTORS, view.method).whole_records:
        return max(begin // context - 1, 0) * context, end + context
    # The piece that a run takes for the record, since the method learns from all of it.
    step = WHOLE_SLOTS[-1] - 2 * HALO
    piece = max(begin // per_slot + MARGIN - HALO, 0) // step
    origin = max(piece * step - MARGIN, 0) * per_slot
    return origin, max(origin + (WHOLE_SLOTS[-1] - 2 * MARGIN) * per_slot, end)


def _check_pictures(view: View) -> None:
    import_extra("matplotlib.figure", "plot")
    if view.overview and (view.sheet or view.median_beats):
        raise JaxEcgError(
            "an overview is a picture of its own; leave out the sheet and median beats"
        )


def plot_channels(
    channels: Sequence[Channel],
    view: View,
    reference: Int[np.ndarray, " beats"] | None,
    title: str,
    clock: Start = None,
) -> Any:
    """The figure of these channels. `clock` is the time of their first sample."""
    _check_pictures(view)
    if view.overview:
        whole = _analysed(channels, view, title, rhythm=True)
        return overview_figure(whole, view.start, view.stop, title, clock)
    fs, length = channels[0].fs, channels[0].length
    begin, end = _samples_in_view(view, fs, length)
    if view.sheet or view.median_beats:
        measured = _analysed(channels, view, title, measure=True)
        span = slice(begin, end) if view.sheet else None
        return twelve_lead_figure(channels, measured, span, view.median_beats, title)
    origin, stop = _samples_to_analyse(view, begin, end, samples_per_slot(fs, view.time_scale))
    x = np.stack([c.physical(origin, min(stop, length)) for c in channels], axis=1)
    assessment = assess(x, fs, view.method, time_scale=view.time_scale)
    tables: Sequence[Any] = ()
    has_waves = as_method(view.method).name in DELINEATORS
    if view.waves and has_waves and end - begin <= _LONGEST_WITH_WAVES_S * fs:
        table = delineate(x, fs, view.method, time_scale=view.time_scale)
        tables = table.leads or [table]
    stages = method_stages(x[:, 0], fs, view.method, view.time_scale) if view.stages else {}
    spans = {"unusable": (assessment.unusable + origin) / fs}
    marks = StripMarks((assessment.r + origin) / fs, None, spans, tables, origin, stages)
    if view.labels:
        # Damage elsewhere in the record must not keep this strip from being drawn.
        with suppress(JaxEcgError):
            rhythm = _analysed(channels, view, title, rhythm=True)
            beats, spans = rhythm.beats, spans_by_kind(vars(rhythm))
            marks = StripMarks(beats["time_s"], beats["label"], spans, *marks[3:])
    return strip_figure(
        channels, slice(begin, end), marks, reference, f"{title}  {view.method}", clock
    )


def plot_stored(
    stored: StoredRecord, view: View, reference: Int[np.ndarray, " beats"] | None
) -> Any:
    _check_pictures(view)
    (results, row, tables, inputs), title = stored, stored.row["record"]
    analysis = Analysis(tables["records"], tables["beats"], tables["unusable"])
    vars(analysis).update(tables)
    for is_wanted, flag in (
        (view.overview, "rhythm"),
        (view.sheet or view.median_beats, "measure"),
    ):
        if is_wanted and not results.settings.get(flag):
            raise JaxEcgError(f"{results.folder}: that picture needs a run with --{flag}")
    if view.stages:
        raise JaxEcgError(f"{results.folder}: results keep no stages; name the recording instead")
    if view.overview:
        return overview_figure(analysis, view.start, view.stop, title, stored.start)
    view = view._replace(time_scale=results.settings["time_scale"])
    span = slice(*_samples_in_view(view, row["fs"], row["samples"]))
    with inputs.leads(row) as channels:
        if view.sheet or view.median_beats:
            vars(analysis)["median_beats"] = [stored.median_beat() if view.median_beats else None]
            sheet = span if view.sheet else None
            return twelve_lead_figure(channels, analysis, sheet, view.median_beats, title)
        beats, waves = analysis.beats, list[Table]()
        is_short = span.stop - span.start <= _LONGEST_WITH_WAVES_S * row["fs"]
        if view.waves and is_short and results.settings["waves"]:
            by_lead = tables["lead_waves"] if len(channels) > 1 else beats
            rows = (slice(k * len(beats), (k + 1) * len(beats)) for k in range(len(channels)))
            waves = [Table(dict(by_lead), row) for row in rows]
        labels = beats["label"] if view.labels and "label" in beats.columns else None
        marks = StripMarks(beats["time_s"], labels, spans_by_kind(tables), waves, 0, {})
        whose = "given beats" if row.get("beats_from") == "given" else results.settings["method"]
        return strip_figure(channels, span, marks, reference, f"{title}  {whose}", stored.start)
