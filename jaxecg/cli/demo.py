"""`jaxecg demo`."""

import shlex
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

import jaxecg
from jaxecg.cli import options
from jaxecg.cli.bulk import print_summary
from jaxecg.cli.evaluate import print_rhythm_scores, print_scores
from jaxecg.cli.printing import exit_if_failed, print_table
from jaxecg.errors import MissingExtraError
from jaxecg.words import counted, install_command

_STEPS, _ROWS_SHOWN = 4, 6
_RHYTHM = {
    "record": "record", "beats": "beats", "heart_rate_bpm": "rate", "s_beats": "S beats",
    "v_beats": "V beats", "af_share": "AF share", "sdnn_ms": "SDNN ms", "rmssd_ms": "RMSSD ms",
}  # fmt: skip
_MEASUREMENTS = {
    "record": "record", "pr_ms": "PR ms", "qrs_ms": "QRS ms", "qt_ms": "QT ms",
    "qrs_axis_deg": "QRS axis", "leads_left_out": "left out", "message": "why a figure is missing",
}  # fmt: skip


@click.command()
@options.output("The folder for everything.", default="jaxecg-demo", show_default=True)
def demo(out: Path) -> None:
    """Make synthetic records; find their beats, labels, HRV, waves and measurements."""
    from jaxecg.engine.compiler import for_only

    # For so few records, optimising the code would take far longer than it saves.
    with for_only(samples=0):
        _tour(out)


def _tour(out: Path) -> None:
    _step(1, "Making synthetic records, whose beats and waves are known")
    _make_records(out)
    _step(2, "Beats, labels, HRV and waves. The first time, compiling takes some seconds")
    print_summary(jaxecg.pack(out / "data", out / "shards"), out / "shards", packed=True)
    _analyse(out / "shards", out / "results", "records", _RHYTHM, waves=True, hrv=True)
    _step(3, "Scores against the known beats, waves and labels. Real ECG is harder")
    _score(out / "results")
    _step(4, "Twelve-lead measurements")
    _analyse(out / "resting", out / "measured", "measurements", _MEASUREMENTS, measure=True)
    _say_what_to_open(out)
    _say_what_to_try(out)


def _step(number: int, title: str) -> None:
    click.secho(f"\n[{number}/{_STEPS}] {title}", bold=True)


def _make_records(out: Path) -> None:
    from jaxecg.synthetic import database

    for write, name, kind in (
        (database.write_database, "data", "short one-lead record"),
        (database.write_holters, "holter", "one-hour Holter record"),
        (database.write_resting_ecgs, "resting", "twelve-lead ECG"),
    ):
        click.echo(f"{counted(write(out / name), kind)}: {click.format_filename(out / name)}")
    database.write_twelve_leads(out / "twelve-leads")


def _analyse(
    inputs: Path, results: Path, table: str, titles: Mapping[str, str], **stages: Any
) -> None:
    """Run, and show the first rows of one table."""
    import pyarrow as pa

    from jaxecg.runs.results import Results

    summary = jaxecg.run(inputs, results, overwrite=True, progress=True, workers=1, **stages)
    print_summary(summary, results, packed=False)
    exit_if_failed(summary.failed)
    rows = pa.concat_tables(Results(results).each(table, list(titles))).sort_by("record")
    click.echo(f"\nThe first rows of the table `{table}`, where - is a figure that is withheld:")
    print_table(rows.slice(0, _ROWS_SHOWN).to_pylist(), titles)


def _score(results: Path) -> None:
    from jaxecg.evaluation.records import evaluate_results
    from jaxecg.evaluation.scoring import Trial
    from jaxecg.runs.results import Results

    beats = evaluate_results(Results(results), Trial(rhythm=True))
    print_scores(beats, per_record=False)
    click.echo()
    print_scores(evaluate_results(Results(results), Trial(waves=True)), per_record=False)
    click.echo()
    print_rhythm_scores(beats)


def _say_what_to_open(out: Path) -> None:
    from jaxecg.runs.results import Results
    from jaxecg.viz.report import report_page

    made = {
        "report.html": "how far the first run can be trusted; its ectopy and fibrillation",
        "measured.html": "the same for the twelve-lead ECGs",
    }
    for page, results in zip(made, ("results", "measured"), strict=True):
        (out / page).write_text(report_page(Results(out / results)), encoding="utf-8")
    remark = ""
    try:
        sheet = jaxecg.plot(out / "measured", record="ecg00", sheet=True, median_beats=True)
        sheet.savefig(out / "sheet.png")
        made["sheet.png"] = "one of them, with its median beats and measurements"
    except MissingExtraError:
        remark = f"  For pictures, run {install_command('plot')}\n"
    click.secho("\nOpen these:", bold=True)
    paths = [click.format_filename(out / name) for name in made]
    for path, words in zip(paths, made.values(), strict=True):
        click.echo(f"  {path:{max(map(len, paths))}}  {words}")
    click.echo(remark, nl=False)


def _program() -> list[str]:
    """The words that start jaxecg in a shell.

    After `make demo` the program is in an environment that is not active.
    """
    script = Path(sys.executable).with_name("jaxecg")
    if shutil.which("jaxecg") == str(script):
        return ["jaxecg"]
    if not script.exists():
        return [sys.executable, "-m", "jaxecg"]
    return [str(script.relative_to(Path.cwd()) if script.is_relative_to(Path.cwd()) else script)]


def _say_what_to_try(out: Path) -> None:
    click.secho("\nThen try:", bold=True)
    holter = click.format_filename(out / "holter")
    for arguments in (
        ["run", holter, "-o", f"{holter}-results", "--hrv", "--lead", "all"],
        ["export", f"{holter}-results", "-o", f"{holter}-csv"],
        ["info", "YOUR-FOLDER"],
        ["run", "YOUR-FOLDER", "-o", "out", "--waves", "--hrv"],
        ["manual", "recipes"],
    ):
        click.echo(f"  {shlex.join([*_program(), *arguments])}")
