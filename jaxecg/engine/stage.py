"""What a stage is, what it is given and what it gives. This imports neither JAX nor NumPy."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxecg.tables import ResultTable

if TYPE_CHECKING:
    from jaxecg.engine.signal_columns import Signals
    from jaxecg.engine.stream import Sequel, Stream

#: Takes the numbers of a record and of its lead, a first sample, and the samples from there on.
LeadSink = Callable[[int, int, int, Any], None]
#: Takes a table's name and a function that fills a sink, and returns what holds those samples.
Store = Callable[[str, Callable[[LeadSink], None]], Any]


class Option(NamedTuple):
    """A keyword of `run` and `analyse`, and the flag of `jaxecg run` that sets it."""

    name: str
    meaning: str
    #: False for a switch. None is for one of `methods`, a table, or a number that may be left out.
    default: Any = False
    methods: Collection[str] = ()
    #: It gives files, so `analyse` does not take it.
    only_in_runs: bool = False
    #: What `--help` calls its value. FILE is a table, and any other a positive number.
    metavar: str = "SECONDS"

    @property
    def is_table(self) -> bool:
        return self.metavar == "FILE"

    @property
    def flag(self) -> str:
        return "--" + self.name.removesuffix("_s").replace("_", "-")


class Work(NamedTuple):
    """The records that the stages are applied to, and what has been found in them."""

    signals: "Signals"
    #: Their samples, which are sent to a device once for all stages.
    stream: "Stream"
    #: What `compute` returned, by the name of its stage.
    findings: dict[str, Any]
    store: Store | None
    #: What stages do on the device with a short record's beats, as soon as they are found.
    after_beats: list["Sequel"]
    #: Gives the id of each record.
    ids: Callable[[], list[str]] = list


class Rows(NamedTuple):
    """A stage's columns of one table, for all records in turn."""

    columns: Mapping[str, Any]
    #: The rows of each record, or of each lead of each record in a table by lead. None is one each.
    counts: Any = None

    def of(self, table: ResultTable) -> "Rows":
        """Only the columns of this share of their table."""
        return Rows({name: self.columns[name] for name in table.columns}, self.counts)


class Stage:
    """One step of the analysis, with its options and columns.

    A subclass is a frozen dataclass, whose fields are `method`, `time_scale` or its options.

    Its methods import their code when they are called, so that `--help` and a run's coordinator
    start without JAX.
    """

    name: str
    #: Its columns in each table. They take the place of an earlier stage's of the same names.
    tables: Sequence[ResultTable]
    #: The earlier stages whose findings it takes.
    needs: Sequence[str] = ("detect",)
    #: The first asks for the stage. Without any, it runs if another needs it.
    options: Sequence[Option] = ()
    #: It applies a kernel to all tiles. If several stages do, those stay on the device.
    takes_tiles = False
    #: All ECG leads are analysed, unless the user names some.
    takes_all_leads = False
    #: Takes each file's `Recording` as it is opened. A list of its results stands in `findings`.
    inspect: Callable[..., Any] | None = None

    @property
    def algorithm(self) -> Any:
        """The `Algorithm` that it applies, if any. Results record its parameters and weights."""
        return None

    def settings(self: Any) -> dict[str, Any]:
        """What the user chose, as a results folder remembers it."""
        asked = {option.name: True for option in self.options}
        return asked | {field.name: getattr(self, field.name) for field in fields(self)}

    def refusals(self, work: Work) -> Mapping[int, str]:
        """Why some of the records cannot be analysed as the user asks.

        It is called before any work.
        """
        return {}

    def prepare(self, work: Work) -> None:
        """Prepares the work, before any stage computes."""

    def compute(self, work: Work) -> Any:
        """The stage's findings, for later stages and for `rows`.

        By default they are its rows by table.
        """
        raise NotImplementedError

    def rows(self, table: ResultTable, work: Work) -> Any:
        """`Rows` with the table's columns. Signals are a path, or a list of `SignalGroup`."""
        return work.findings[self.name][table.name]
