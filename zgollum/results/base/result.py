"""The base of every result: immutable, printable, shown in notebooks and saved as JSON."""

import importlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from zgollum._util.files import PathLike, write_text
from zgollum._util.names import require_name
from zgollum.errors import ModelError
from zgollum.language.fields import describe
from zgollum.results.base.entries import Name, Named, Words, escaped
from zgollum.results.base.labels import Kind, Labels, Origin
from zgollum.results.base.record import Record, since_format_2
from zgollum.results.base.table import Table

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 2
_DATA = {"observed": "observed data", "asimov": "Asimov data", "toy": "toy data", None: "data"}


class Result(Record):
    """The base of every result.

    Attributes
    ----------
    kind
        Which question it answers, as its JSON says.
    format_version
        The version of the stored format.
    warnings
        What limits the result, each with its remedy.
    labels
        The analysis's labels, units and colours.
    origin
        What its data are: "observed", "asimov" or "toy". None if it has none, or was stored without
        saying.
    """

    kind: str
    format_version: int = FORMAT_VERSION
    warnings: tuple[str, ...] = ()
    labels: Labels = since_format_2(Labels())
    origin: Origin | None = since_format_2(None)

    def save(self, path: PathLike) -> None:
        """Write the result as JSON, with every digit. `zgollum.load_result` opens it.

        Parameters
        ----------
        path
            The file to write.

        Raises
        ------
        OSError
            If the file cannot be written.

        Examples
        --------
        >>> zgollum.yields(model.asimov()).save("yields.json")
        """
        write_text(path, self.model_dump_json(indent=1) + "\n")

    def to_latex(self, table: str | None = None) -> str:
        r"""Return tables as LaTeX, rounded by their errors and with the analysis's labels.

        Parameters
        ----------
        table
            The name of one table, such as "uncertainties". The default is all of them.

        Returns
        -------
        str
            A `tabular` for each, which needs no package. Titles and warnings are comments.

        Raises
        ------
        InputError
            If the result has no such table. The message names those that it has.

        Examples
        --------
        >>> print(zgollum.yields(model.asimov()).to_latex("yields").splitlines()[1])
        \begin{tabular}{lrrr}
        """
        notes = (f"% Warning: {escaped(warning, 'latex')}" for warning in self.warnings)
        return "\n\n".join([*(own.latex() for own in self._chosen(table)), *notes]) + "\n"

    def to_markdown(self, table: str | None = None) -> str:
        """Return tables as Markdown, rounded by their errors and with the analysis's labels.

        Parameters
        ----------
        table
            The name of one table, such as "uncertainties". The default is all of them.

        Returns
        -------
        str
            Each table under its title, and then any warnings.

        Raises
        ------
        InputError
            If the result has no such table. The message names those that it has.

        Examples
        --------
        >>> print(zgollum.yields(model.asimov()).to_markdown("yields").splitlines()[0])
        Pre-fit yields, with total errors
        """
        notes = (f"**Warning:** {escaped(warning, 'markdown')}" for warning in self.warnings)
        return "\n\n".join([*(own.markdown() for own in self._chosen(table)), *notes]) + "\n"

    def to_frame(self, table: str | None = None) -> "pd.DataFrame":
        """Return one table as a DataFrame, with every digit and with names in place of labels.

        Parameters
        ----------
        table
            The name of the table, such as "uncertainties". The default is the first.

        Returns
        -------
        pandas.DataFrame
            An error has a column of its own, as have the two sides of one and of an interval.

        Raises
        ------
        InputError
            If the result has no such table. The message names those that it has.

        Examples
        --------
        >>> frame = zgollum.yields(model.asimov()).to_frame()
        >>> list(frame.loc["bkg", ["signal", "signal error"]].round(-2))
        [4200.0, 100.0]
        """
        return self._chosen(table)[0].frame()

    def _chosen(self, key: str | None) -> list[Table]:
        tables = self._tables()
        if key is None:
            return tables
        known: dict[str, Table] = {}
        for position, own in enumerate(tables, 1):
            known[own.key or str(position)] = own
        require_name("table", str(key), known)
        return [known[str(key)]]

    def _answer(self) -> list[Words]:
        """Return the lines that answer the question which was asked, if a few lines can."""
        return []

    def _tables(self) -> list[Table]:
        raise NotImplementedError

    def _name(self, kind: Kind, name: str) -> Name:
        own = getattr(self.labels, kind).get(name)
        return Name(name, own and own.label)

    def _named(self, kind: Kind, name: str) -> Named:
        unit = self.labels.of(kind, name).unit
        return Named(self._name(kind, name), unit, remark_on(self, kind, name))

    @property
    def _data(self) -> str:
        return _DATA[self.origin]

    def _verdict(self) -> str:
        if self.warnings:
            return "Before you quote this, deal with what follows."
        return "This result raised no warning. The model itself is tested by validate."

    def __str__(self) -> str:
        tables = [table.text() for table in self._tables()]
        notes = [f"Warning: {warning}" for warning in self.warnings]
        if answer := "\n".join(line.written("text") for line in self._answer()):
            return "\n\n".join([answer, "\n".join([self._verdict(), *notes]), *tables])
        return "\n\n".join(filter(None, [*tables, "\n".join(notes)]))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        tables = "".join(table.html() for table in self._tables())
        notes = "".join(f"<p><b>Warning:</b> {escaped(w, 'html')}</p>" for w in self.warnings)
        if answer := "<br>".join(line.written("html") for line in self._answer()):
            return f"<p><b>{answer}</b></p><p>{self._verdict()}</p>{notes}{tables}"
        return tables + notes


class Concealable(Result):
    """The base of the only results that observed data give while a POI is blinded.

    Attributes
    ----------
    blinded
        The POIs whose values have a secret offset.
    """

    blinded: tuple[str, ...] = since_format_2(())


def remark_on(result: Result, kind: Kind, name: str) -> str:
    """Return what must follow a name wherever it is shown."""
    blinded = result.blinded if isinstance(result, Concealable) and kind == "parameters" else ()
    return " (blinded)" if name in blinded else ""


def is_concealed(result: Concealable) -> bool:
    return bool(result.blinded)


def tables_of(result: Result) -> list[Table]:
    return result._tables()  # noqa: SLF001


def answer_of(result: Result) -> list[Words]:
    return result._answer()  # noqa: SLF001


def result_types() -> dict[str, type[Result]]:
    """Return every kind of result. Each is public, so the package's table of names lists them."""
    package = importlib.import_module("zgollum")
    types = (getattr(package, name) for name in package.__all__ if name.endswith("Result"))
    return {kind.model_fields["kind"].default: kind for kind in types}


def load_result(path: PathLike) -> Any:
    """Open a result that `save` or a command's `--json` wrote.

    Parameters
    ----------
    path
        The JSON file.

    Returns
    -------
    Result
        Of the class that was saved, such as `FitResult`.

    Raises
    ------
    ModelError
        If the file cannot be read, is no result, or is of a newer format.

    Examples
    --------
    >>> zgollum.yields(model.asimov()).save("yields.json")
    >>> zgollum.load_result("yields.json").kind
    'yields'
    """
    try:
        content = json.loads(Path(path).read_bytes())
        if content["format_version"] > FORMAT_VERSION:
            raise ModelError(f"{path} is from a newer format than this zgollum reads; upgrade it")
        return result_types()[content["kind"]].model_validate(content)
    except OSError as error:
        raise ModelError(f"{path}: cannot open the result: {error.strerror}") from None
    except ModelError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        cause = describe(error) if isinstance(error, ValidationError) else repr(error)
        raise ModelError(f"{path} is not a zgollum result, or is damaged ({cause})") from None
