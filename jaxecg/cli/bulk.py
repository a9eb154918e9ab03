"""`jaxecg pack` and `jaxecg run`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

import jaxecg
from jaxecg.cli import options
from jaxecg.cli.own_stages import load_stages
from jaxecg.cli.printing import exit_if_failed, print_warnings, timings_in_words
from jaxecg.cli.setting import for_a_run
from jaxecg.engine.stage import Option
from jaxecg.errors import JaxEcgError, import_extra
from jaxecg.runs.summary import Summary
from jaxecg.stages import OPTIONS
from jaxecg.words import amount, counted


def _part(ctx: click.Context, param: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d+)/(\d+)", text)):
        raise click.BadParameter("write it as I/N, such as 3/16")
    return int(match[1]), int(match[2])


_resources = options.together(
    click.option("--workers", type=click.IntRange(min=1), help="Processes; by default one a core."),
    click.option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster."),
    click.option(
        "--part",
        metavar="I/N",
        callback=_part,
        help="Do one of N shares, for a job array. Count from 1 to N, or from 0 to N-1.",
    ),
    click.option("--overwrite", is_flag=True, help="Replace output made with other settings."),
    click.option("--prune", is_flag=True, help="Remove the records that are not among the inputs."),
    click.option("-q", "--quiet", is_flag=True, help="Show no progress."),
)


def _flag(option: Option) -> Any:
    value = options.ADDRESS if option.is_table else options.POSITIVE
    kind: dict[str, Any] = {"type": value, "show_default": True, "metavar": option.metavar}
    if option.default is False or option.methods:
        kind = {"type": click.Choice(list(option.methods))} if option.methods else {"is_flag": True}
    text = re.sub(r"`(\w+)`", lambda name: OPTIONS[name[1]].flag, option.meaning)
    return click.option(option.flag, option.name, default=option.default, help=text, **kind)


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        client = import_extra("distributed", "cluster").Client(address, set_as_default=False)
    except JaxEcgError:
        raise
    except (OSError, ValueError) as error:
        raise JaxEcgError(
            f"no Dask scheduler answers at {address} ({error}); start one, or correct --scheduler"
        ) from error
    with client:
        yield client


def print_summary(summary: Summary, out: Path, packed: bool) -> None:
    counts = [
        f"{counted(summary.done, 'record')} {'packed' if packed else 'analysed'}",
        *([f"{summary.no_ecg:,} without usable ECG"] if summary.no_ecg else []),
        *([f"{len(summary.warnings):,} with warnings"] if summary.warnings else []),
        *([f"{summary.skipped:,} already done"] if summary.skipped else []),
        *([f"{summary.removed:,} removed"] if summary.removed else []),
        f"{len(summary.failed):,} failed",
    ]
    beats = "" if packed else f" and {counted(summary.beats, 'beat')}"
    click.echo(
        f"{', '.join(counts)}: {amount(summary.hours)} h of ECG{beats} in {summary.seconds:.1f} s "
        f"({amount(summary.hours / summary.seconds)} h/s). Output: {click.format_filename(out)}"
    )
    if passed_over := sum(summary.passed_over.values()):
        from jaxecg.io.discover import counts_in_words

        kinds = counts_in_words(summary.passed_over)
        click.echo(f"{passed_over:,} passed over ({kinds}). `jaxecg info` gives the reasons.")
    print_warnings(summary.warnings)


@click.command()
@options.inputs
@options.output("The folder for the shards.")
@options.hints
@click.option("--identifiers", is_flag=True, help="Also keep patients' names, ids and birth dates.")
@_resources
def pack(out: Path, scheduler: str | None, quiet: bool, **settings: Any) -> None:
    """Copy recordings into HDF5 shards, losslessly.

    INPUT is a file, a zip file or a folder, on a disk or at an address such as s3://bucket/folder.
    Repeat the command to resume it, or to add new and changed files.
    """
    with _client(scheduler) as client:
        summary = jaxecg.pack(out=out, client=client, progress=not quiet, **settings)
    print_summary(summary, out, packed=True)
    exit_if_failed(summary.failed)


@click.command()
@options.inputs
@options.output("The folder for the results.")
@options.analysis
@options.together(*map(_flag, OPTIONS.values()))
@click.option(
    "--stage",
    "stages",
    multiple=True,
    metavar="FILE.py:NAME",
    help="Also apply a stage of your own, from a file or from MODULE:NAME. May be repeated.",
)
@options.hints
@options.device
@click.option(
    "--batch-seconds",
    type=options.POSITIVE,
    metavar="SECONDS",
    help="Signal in one call to a device; by default it follows the device's memory.",
)
@_resources
def run(
    out: Path, scheduler: str | None, quiet: bool, settings: tuple[str, ...], **more: Any
) -> None:
    """Find the beats of every record, and write Parquet tables.

    INPUT is a shard, a file, a zip file or a folder, on a disk or at an address such as
    s3://bucket/folder. OUT/beats has a row per beat, and OUT/records one per input. Repeat the
    command to resume it, or to add new and changed files.
    """
    more["method"], more["denoise"] = for_a_run(more["method"], more["denoise"], settings)
    more["stages"] = load_stages(more["stages"])
    with _client(scheduler) as client:
        summary = jaxecg.run(out=out, client=client, progress=not quiet, **more)
    if summary.timings and not quiet:
        click.echo(timings_in_words(summary.timings), err=True)
    print_summary(summary, out, packed=False)
    exit_if_failed(summary.failed)
