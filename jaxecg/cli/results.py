"""`jaxecg export` and `jaxecg report`: what is made from a results folder."""

from pathlib import Path

import click

from jaxecg.cli import options
from jaxecg.cli.printing import exit_if_failed
from jaxecg.words import counted

_results = click.argument("results", type=options.PATH)


@click.command()
@_results
@options.output("A folder; or a .csv file, for the beats alone.")
@click.option(
    "--format", "kind", type=click.Choice(["csv", "wfdb"]), default="csv", show_default=True
)
@click.option(
    "--wide",
    is_flag=True,
    help="Write one row for each ECG, with its quality, rate, rhythm, intervals, axes, heights and "
    "metadata. -o may then be a .csv or a .parquet file.",
)
@click.option("--overwrite", is_flag=True, help="Replace files that exist.")
def export(results: Path, out: Path, kind: str, wide: bool, overwrite: bool) -> None:
    """Turn results into CSV files, or into WFDB annotation files (.qrs and .wave)."""
    from jaxecg.runs.export import export_csv, export_wfdb, export_wide
    from jaxecg.runs.results import Results

    if wide and kind == "wfdb":
        raise click.UsageError("--wide gives a table, and no annotations; leave out --format wfdb")
    count, failed = 1, dict[str, str]()
    if wide:
        export_wide(Results(results), out, overwrite)
    elif kind == "csv":
        count = export_csv(Results(results), out, overwrite)
    else:
        count, failed = export_wfdb(Results(results), out, overwrite)
    click.echo(f"{counted(count, 'file')} written: {click.format_filename(out)}")
    exit_if_failed(failed)


@click.command()
@_results
@options.output("The page.", default="report.html", show_default=True)
@click.option("--record", metavar="ID", help="Write this record's Holter report instead.")
def report(results: Path, out: Path, record: str | None) -> None:
    """Write one HTML page that shows how far a run can be trusted, or one about a single record."""
    from jaxecg.runs.results import Results
    from jaxecg.viz.record_report import record_page
    from jaxecg.viz.report import report_page

    folder = Results(results)
    page = report_page(folder) if record is None else record_page(folder, record)
    out.write_text(page, encoding="utf-8")
    click.echo(f"Report: {click.format_filename(out)}")
