"""`jaxecg info`."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jaxecg.cli import options
from jaxecg.cli.printing import exit_if_failed, print_json, print_table, print_warnings
from jaxecg.errors import JaxEcgError
from jaxecg.words import amount, counted

if TYPE_CHECKING:
    from jaxecg.io.discover import Discovery
    from jaxecg.io.record import Recording
    from jaxecg.io.source import Hints, Source

_MOST_ROWS, _AT_ONCE = 50, 64
_TITLES = {
    "record": "record", "index": "lead", "name": "name", "unit": "unit", "fs": "Hz",
    "samples": "samples", "duration_s": "seconds", "ecg": "ECG",
}  # fmt: skip


@click.command()
@click.argument("path", type=options.ADDRESS)
@options.hints
@options.as_json
def info(path: str, as_json: bool, **stated: Any) -> None:
    """Describe a recording, a folder of them, shards or results, and list what is passed over."""
    from jaxecg.io.discover import survey
    from jaxecg.io.given.hints import user_hints
    from jaxecg.io.parts import read_settings

    settings = read_settings(Path(path))
    if settings and settings["kind"] == "results":
        facts = _results(Path(path))
        if as_json:
            return print_json(facts)
        del facts["parameters"]
        rows = [{"fact": k, "value": str(v)} for k, v in facts.items() if v is not None]
        return print_table(rows, {"fact": "results", "value": ""})
    discovery = survey([path], hints := user_hints(**stated))
    records, failed = _recordings(discovery.sources, hints)
    hours = sum(c["duration_s"] for record in records for c in record["channels"][:1]) / 3600
    if as_json:
        passed_over = [file._asdict() for file in discovery.passed_over]
        print_json(
            {"records": records, "failed": failed, "hours": hours, "passed_over": passed_over}
        )
    else:
        _print_recordings(records)
        more = f" (the first {_MOST_ROWS} are listed)" if len(records) > _MOST_ROWS else ""
        total = counted(len(records), "record")
        click.echo(f"{total}{more}, {amount(hours)} h, {len(failed):,} unreadable")
        if discovery.passed_over:
            _print_passed_over(discovery)
        print_warnings({r["record"]: "; ".join(r["warnings"]) for r in records if r["warnings"]})
    return exit_if_failed(failed)


def _results(folder: Path) -> dict[str, Any]:
    from jaxecg.runs.results import Results

    results = Results(folder, with_signals=True)
    rows = results.records().select(["status", "duration_s", "beats"]).to_pydict()
    return results.settings | {
        "records": len(rows["status"]),
        **Counter(rows["status"]),
        "hours": round(sum(filter(None, rows["duration_s"])) / 3600, 3),
        "beats": sum(rows["beats"]),
    }


def _recordings(
    sources: Sequence["Source"], hints: "Hints"
) -> tuple[list[dict[str, Any]], dict[str, str]]:
    from jaxecg.io.fetching import fetched
    from jaxecg.io.readers import open_source
    from jaxecg.io.source import OpenFiles

    records, failed = [], {}
    with closing(OpenFiles()) as files:
        for first in range(0, len(sources), _AT_ONCE):
            with fetched(some := sources[first : first + _AT_ONCE], files.storage):
                for source in some:
                    try:
                        records.append(_described(source, open_source(source, hints, files)))
                    except JaxEcgError as error:
                        failed[source.id] = str(error)
    return records, failed


def _described(source: "Source", recording: "Recording") -> dict[str, Any]:
    from jaxecg.io.leads import ecg_channels, ground_of_choice

    ecg = ecg_channels(recording)
    channels = [
        {
            "index": number, "name": c.name, "unit": c.unit, "fs": float(c.fs),
            "samples": int(c.length), "duration_s": c.length / c.fs, "ecg": c in ecg,
        }
        for number, c in enumerate(recording.channels)
    ]  # fmt: skip
    return {
        "record": source.id,
        "format": source.format,
        "channels": channels,
        "lead_choice": ground_of_choice(recording, None),
        "warnings": list(recording.warnings),
    }


def _print_recordings(records: Sequence[dict[str, Any]]) -> None:
    rows = [
        {"record": record["record"], **channel}
        | ({"ecg": "perhaps"} if channel["ecg"] and record["lead_choice"] == "signal" else {})
        for record in records[:_MOST_ROWS]
        for channel in record["channels"]
    ]
    print_table(rows, _TITLES)


def _print_passed_over(discovery: "Discovery") -> None:
    """Prints the first few passed-over files of each kind, so that a rare kind is not lost."""
    from jaxecg.io.discover import counts_in_words

    seen, rows = Counter[str](), []
    for file in discovery.passed_over:
        seen[file.kind] += 1
        rows += [file._asdict()] if seen[file.kind] <= _MOST_ROWS else []
    print_table(rows, {"path": "passed over", "kind": "kind", "reason": "reason"})
    more = "; --json lists all" if len(rows) < len(discovery.passed_over) else ""
    click.echo(
        f"{seen.total():,} passed over ({counts_in_words(discovery.passed_over_by_kind())}){more}"
    )
