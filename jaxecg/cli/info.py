"""`jaxecg info`."""

from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from jaxecg.cli import options
from jaxecg.cli.printing import exit_if_failed, print_json, print_table
from jaxecg.errors import JaxEcgError

_MOST_ROWS = 50
_TITLES = {
    "record": "record", "index": "lead", "name": "name", "unit": "unit", "fs": "Hz",
    "samples": "samples", "duration_s": "seconds", "ecg": "ECG",
}  # fmt: skip


@click.command()
@click.argument("path", type=options.PATH)
@options.hints
@options.as_json
def info(path: Path, fs: float | None, dataset: str | None, as_json: bool) -> None:
    """Describe a recording, a folder of them, shards or results."""
    from jaxecg.io.parts import read_settings

    settings = read_settings(path)
    if settings and settings["kind"] == "results":
        facts = _results(path)
        if as_json:
            return print_json(facts)
        del facts["parameters"]
        rows = [{"fact": k, "value": str(v)} for k, v in facts.items() if v is not None]
        return print_table(rows, {"fact": "results", "value": ""})
    records, failed = _recordings(path, fs, dataset)
    hours = sum(c["duration_s"] for record in records for c in record["channels"][:1]) / 3600
    if as_json:
        print_json({"records": records, "failed": failed, "hours": hours})
    else:
        rows = [{"record": r["record"], **c} for r in records[:_MOST_ROWS] for c in r["channels"]]
        print_table(rows, _TITLES)
        more = f" (the first {_MOST_ROWS} are listed)" if len(records) > _MOST_ROWS else ""
        click.echo(f"{len(records):,} records{more}, {hours:,.2f} h, {len(failed):,} unreadable")
    return exit_if_failed(failed)


def _results(folder: Path) -> dict[str, Any]:
    from jaxecg.io.results.folder import Results

    results = Results(folder)
    rows = results.records().select(["status", "duration_s", "beats"]).to_pydict()
    return results.settings | {
        "records": len(rows["status"]),
        **Counter(rows["status"]),
        "hours": round(sum(filter(None, rows["duration_s"])) / 3600, 3),
        "beats": sum(rows["beats"]),
    }


def _recordings(
    path: Path, fs: float | None, dataset: str | None
) -> tuple[list[dict[str, Any]], dict[str, str]]:
    from jaxecg.io.discover import discover
    from jaxecg.io.leads import ecg_channels
    from jaxecg.io.readers import open_source
    from jaxecg.io.source import Hints, OpenFiles

    hints, records, failed = Hints(fs, dataset), [], {}
    with closing(OpenFiles()) as files:
        for source in discover([path], hints):
            try:
                recording = open_source(source, hints, files)
            except JaxEcgError as error:
                failed[source.id] = str(error)
                continue
            ecg = ecg_channels(recording)
            channels = [
                {
                    "index": number, "name": c.name, "unit": c.unit, "fs": float(c.fs),
                    "samples": int(c.length), "duration_s": c.length / c.fs, "ecg": c in ecg,
                }
                for number, c in enumerate(recording.channels)
            ]  # fmt: skip
            records.append({"record": source.id, "format": source.format, "channels": channels})
    return records, failed
