"""The base of every result: immutable, printable, shown in notebooks and saved as JSON."""

import html
import importlib
import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from zgollum._util.files import PathLike, write_text
from zgollum.analysis.fields import describe
from zgollum.errors import ModelError
from zgollum.inference.labels import Labels, Origin
from zgollum.inference.record import ByName, Interval, Number, Numbers, Record, since_format_2
from zgollum.inference.table import Table

FORMAT_VERSION = 2
__all__ = ["ByName", "Interval", "Number", "Numbers", "Record", "Result", "since_format_2"]


class Result(Record):
    kind: str
    format_version: int = FORMAT_VERSION
    warnings: tuple[str, ...] = ()
    labels: Labels = since_format_2(Labels())
    # What its data are; None where it has none, or was stored without saying.
    origin: Origin | None = since_format_2(None)

    def save(self, path: PathLike) -> None:
        """Write the result as JSON, which `zgollum.load_result` opens."""
        write_text(path, self.model_dump_json(indent=1) + "\n")

    def _tables(self) -> list[Table]:
        raise NotImplementedError

    def __str__(self) -> str:
        notes = "\n".join(f"Warning: {warning}" for warning in self.warnings)
        return "\n\n".join(filter(None, [*(table.text() for table in self._tables()), notes]))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        notes = (f"<p><b>Warning:</b> {html.escape(warning)}</p>" for warning in self.warnings)
        return "".join([*(table.html() for table in self._tables()), *notes])


def as_html(result: Result) -> str:
    return result._repr_html_()


def result_types() -> dict[str, type[Result]]:
    """Return every kind of result. Each is public, so the package's table of names lists them."""
    package = importlib.import_module("zgollum")
    types = (getattr(package, name) for name in package.__all__ if name.endswith("Result"))
    return {kind.model_fields["kind"].default: kind for kind in types}


def load_result(path: PathLike) -> Any:
    """Open a result that `save` or a command's `--json` wrote."""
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
