"""`jaxecg detect` and `jaxecg plot`: one record."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxecg.cli import options
from jaxecg.cli.printing import printable
from jaxecg.cli.setting import with_settings
from jaxecg.errors import JaxEcgError
from jaxecg.words import counted

if TYPE_CHECKING:
    from jaxecg.engine.signals import Signal
    from jaxecg.io.source import Source

_one_record = options.together(
    click.argument("file", type=options.ADDRESS), options.analysis, options.hints, options.record
)


@contextmanager
def _opened(
    file: str,
    lead: str | None,
    time_scale: float,
    record: str | None,
    inspect: Any = None,
    **stated: Any,
) -> Iterator[tuple["Source", "Signal"]]:
    from jaxecg.io.discover import only_record
    from jaxecg.io.given.hints import user_hints
    from jaxecg.io.source import OpenFiles
    from jaxecg.stages.detect.lead_choice import open_chosen

    hints = user_hints(**stated)
    source = only_record(file, hints, record)
    with closing(OpenFiles()) as files:
        yield source, (signal := open_chosen(source, hints, lead, time_scale, files, inspect))
        warnings = signal.stored.all_warnings().get(0, [])
    if signal.stored.error:
        raise signal.stored.error
    for warning in warnings:
        click.echo(f"warning: {printable(warning)}", err=True)


@click.command()
@_one_record
def detect(method: str, settings: tuple[str, ...], **where: Any) -> None:
    """Print the beats of one record as CSV, with the columns sample and time_s."""
    chosen, opened = with_settings(method, settings), list[Any]()
    with _opened(**where, inspect=opened.append) as (source, signal):
        from jaxecg.engine.compiler import for_only
        from jaxecg.engine.execution import execute
        from jaxecg.engine.options import ONE_SHAPE
        from jaxecg.engine.signals import Undecided
        from jaxecg.stages.detect import Detect
        from jaxecg.stages.detect.second_look import Verdict, second_look

        with for_only(signal.waveform.length * signal.waveform.leads):
            work = execute([Detect(chosen)], [signal], ONE_SHAPE)
            (record_beats,) = (beats := work.findings["detect"].detected()).records()
            whole = [Undecided(opened[0], source.path)].__getitem__
            verdicts = second_look(work.signals, beats, whole, where["time_scale"], ONE_SHAPE)
        refusal, warning = verdicts.get(0, Verdict())
        signal.stored.warnings += (warning,) * bool(warning)
    if refusal:
        record_beats = record_beats._replace(r=record_beats.r[:0])
    click.echo(
        "\n".join(["sample,time_s", *(f"{r},{r / signal.fs:.6f}" for r in record_beats.r.tolist())])
    )
    usable = f"{record_beats.usable_share:.0%} of the signal usable"
    outcome = f"{counted(len(record_beats.r), 'beat')}, {usable}"
    if not len(record_beats.r):
        outcome = f"no usable ECG: {refusal or record_beats.message}"
    chosen_how = ", chosen by its signal," if signal.stored.ground == "signal" else ""
    names = printable(", ".join(signal.stored.names))
    click.echo(f"lead {names}{chosen_how} at {signal.fs:g} Hz: {outcome}", err=True)


@click.command()
@_one_record
@options.output("The picture: .png, .svg or .pdf.")
@click.option("--start", type=click.FloatRange(min=0), default=0.0, metavar="SECONDS")
@click.option("--stop", type=options.POSITIVE, metavar="SECONDS", help="By default 10 s later.")
@click.option("--waves/--no-waves", default=True, help="Mark P, QRS and T.")
@click.option(
    "--labels/--no-labels", default=True, help="Show the beats' labels, and the episodes."
)
@click.option(
    "--overview",
    is_flag=True,
    help="Draw the whole record's heart rate, ectopy, episodes and unusable time instead.",
)
@click.option(
    "--sheet", is_flag=True, help="Draw the twelve-lead sheet instead, with the measurements."
)
@click.option(
    "--median-beats", is_flag=True, help="Draw the median beats instead, with their bounds."
)
@click.option("--annotator", metavar="EXTENSION", help="Compare with these WFDB labels, e.g. atr.")
@click.option("--stages", is_flag=True, help="Add the method's stages for the first lead.")
def plot(
    out: Path,
    method: str,
    settings: tuple[str, ...],
    start: float,
    stop: float | None,
    waves: bool,
    labels: bool,
    overview: bool,
    sheet: bool,
    median_beats: bool,
    annotator: str | None,
    stages: bool,
    **where: Any,
) -> None:
    """Draw a strip on ECG paper, with beats, labels, waves and unusable spans.

    FILE is a recording; or a results folder, whose findings are drawn without analysing again.
    """
    from jaxecg.io.parts import read_settings
    from jaxecg.viz.plot import View

    chosen = with_settings(method, settings)
    pictures = overview, sheet, median_beats
    view = View(chosen, start, stop, waves, stages, where["time_scale"], labels, *pictures)
    is_results = (read_settings(Path(where["file"])) or {}).get("kind") == "results"
    figure = (_of_results if is_results else _of_recording)(view, annotator, where)
    if out.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise JaxEcgError(f"{out}: this is no picture format; end the name in .png, .svg or .pdf")
    figure.savefig(out)


def _reference(source: "Source", annotator: Any, fs: float) -> Any:
    from jaxecg.evaluation.labels import labelled_record, read_labels

    return read_labels(labelled_record(source), annotator, fs).beats


def _of_recording(view: Any, annotator: str | None, where: dict[str, Any]) -> Any:
    from jaxecg.viz.plot import plot_channels

    if (view.sheet or view.median_beats) and where["lead"] is None:
        where["lead"] = "all"
    opened: list[Any] = []
    with _opened(**where, inspect=opened.append) as (source, signal):
        leads, stated = signal.stored, opened[0].stated(identifiers=True, with_events=False)
        true = _reference(source, annotator, signal.fs) if annotator else None
        named = [c._replace(name=name) for c, name in zip(leads.channels, leads.names, strict=True)]
        return plot_channels(named, view, true, source.id, stated.start)


def _of_results(view: Any, annotator: str | None, where: dict[str, Any]) -> Any:
    from jaxecg.runs.results import Results
    from jaxecg.viz.plot import plot_stored
    from jaxecg.viz.stored import StoredRecord

    analysis = "method", "settings", "lead", "time_scale"
    options.refuse_given(
        where["file"], "drawn", *analysis, "fs", "dataset", "ids", "lead_names", "unit"
    )
    stored = StoredRecord.of(Results(Path(where["file"])), where["record"])
    source = stored.inputs.source(stored.row) if annotator else None
    return plot_stored(stored, view, source and _reference(source, annotator, stored.row["fs"]))
