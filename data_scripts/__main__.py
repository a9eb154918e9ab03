"""Download databases from PhysioNet into the layout that JAXECG_DATA expects.

Without names, it fetches what the figures and the weights need. Repeat the command to resume it.
"""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import click
from rich.progress import track

from data_scripts.download import DownloadError, fetch, listed_files

_CONNECTIONS = 4


class Database(NamedTuple):
    project: str
    #: The files to take; the match's group is the name that each gets here.
    wanted: str


_TOP_LEVEL = r"([^/]+)"
_CHAPMAN_RECORD = r"(JS\d+\.(?:hea|mat))"
DATABASES = {
    "mitdb": Database("mitdb/1.0.0", _TOP_LEVEL),
    "nstdb": Database("nstdb/1.0.0", _TOP_LEVEL),
    "qtdb": Database("qtdb/1.0.0", _TOP_LEVEL),
    "ludb": Database("ludb/1.0.1", r"(?:data/)?([^/]+)"),
    "svdb": Database("svdb/1.0.0", _TOP_LEVEL),
    "afdb": Database("afdb/1.0.0", r"(\d+\.(?:hea|atr|qrs))"),
    "cudb": Database("cudb/1.0.0", _TOP_LEVEL),
    "vfdb": Database("vfdb/1.0.0", _TOP_LEVEL),
    "cinc2011": Database(
        "challenge-2011/1.0.0", r"set-a/(\d+\.(?:hea|dat)|RECORDS-(?:un)?acceptable)"
    ),
    "cinc2015": Database("challenge-2015/1.0.0", r"training/([abftv]\d{3}[ls]\.(?:hea|mat))"),
    "cinc2017": Database(
        "challenge-2017/1.0.0", r"training/(?:A\d+/)?(A\d+\.(?:hea|mat)|REFERENCE-v3\.csv)"
    ),
    "chapman": Database("ecg-arrhythmia/1.0.0", rf"WFDBRecords/\d+/\d+/{_CHAPMAN_RECORD}"),
    "ptbdb": Database("ptbdb/1.0.0", r"(.+)"),
    "ptb-xl": Database("ptb-xl/1.0.3", r"(.+)"),
}
#: Of the large databases, the figures need one PTB record and the first thousand of chapman.
_NEEDED = {name: one for name, one in DATABASES.items() if name != "ptb-xl"} | {
    "chapman": DATABASES["chapman"]._replace(wanted=rf"WFDBRecords/01/\d+/{_CHAPMAN_RECORD}"),
    "ptbdb": DATABASES["ptbdb"]._replace(wanted=r"(patient001/s0010_re\..+)"),
}


def download(database: Database, site: str, folder: Path) -> list[str]:
    """Downloads a database, and returns the messages of the files that failed."""
    base = f"{site.rstrip('/')}/{database.project}"

    def one(file: tuple[str, str]) -> str | None:
        try:
            if match := re.fullmatch(database.wanted, file[0]):
                fetch(base, *file, folder / match[1])
        except (DownloadError, OSError) as error:
            return str(error)
        return None

    try:
        files = listed_files(base)
    except DownloadError as error:
        return [str(error)]
    with ThreadPoolExecutor(_CONNECTIONS) as pool:
        return list(filter(None, track(pool.map(one, files.items()), folder.name, len(files))))


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("names", nargs=-1, type=click.Choice(list(DATABASES)))
@click.option("--data", envvar="JAXECG_DATA", default="data", type=click.Path(path_type=Path))
@click.option("--site", default="https://physionet.org/files", help="PhysioNet, or a mirror.")
def main(names: tuple[str, ...], data: Path, site: str) -> None:
    chosen = {name: DATABASES[name] for name in names} or _NEEDED
    failures = [why for name, one in chosen.items() for why in download(one, site, data / name)]
    for message in failures:
        click.echo(f"failed: {message}", err=True)
    raise SystemExit(1 if failures else 0)


if __name__ == "__main__":
    main()
