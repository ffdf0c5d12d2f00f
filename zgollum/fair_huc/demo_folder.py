"""The files that the demo writes."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from zgollum._util.files import PathLike, write_text
from zgollum.errors import InputError
from zgollum.fair_huc.simulator import PROCESSES

SIMULATION = [f"simulation/{process}.parquet" for process in PROCESSES]
_FILES = [*SIMULATION, "analysis.yaml", "data.parquet", "model.zg", "scan.png", "report.html"]


class DemoFolder:
    """The demo's folder. It keeps checksums, so a rerun replaces only what nobody has edited."""

    def __init__(self, path: PathLike) -> None:
        self.path, self._record = Path(path), Path(path, ".zgollum-demo.json")
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{path} is not a folder; choose another with -o")
        try:
            self._own = dict(json.loads(self._record.read_bytes()))
        except FileNotFoundError:
            self._own = {}
        except (ValueError, TypeError):
            raise InputError(f"{self._record} is damaged; choose another folder with -o") from None
        for name in _FILES:
            file = self.path / name
            if file.exists() and (not file.is_file() or _checksum(file) != self._own.get(name)):
                raise InputError(
                    f"{file} is not as the demo left it, and would be overwritten; move it, or "
                    "choose another folder with -o"
                )

    @contextmanager
    def writing(self, *names: str) -> Iterator[Path]:
        """Yield the path of the first name, and record the files even if interrupted."""
        try:
            yield self.path / names[0]
        finally:
            if written := [name for name in names if (self.path / name).is_file()]:
                self._own |= {name: _checksum(self.path / name) for name in written}
                write_text(self._record, json.dumps(self._own, indent=1))


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
