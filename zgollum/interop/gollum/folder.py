"""The files of a GOLLUM model, with errors that name the one at fault."""

import hashlib
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from zgollum._util.files import PathLike
from zgollum.errors import ModelError
from zgollum.interop.gollum.pickles import unpickle
from zgollum.language.fields import describe
from zgollum.language.yaml_file import read_yaml

CONFIG = "configs/config_submission.yaml"
_REMEDY = "only models in the format of GOLLUM's published one can be imported"
# All that malformed content can raise, while it is unpickled or taken apart.
_MALFORMED = (
    *(ValueError, LookupError, TypeError, AttributeError),
    *(EOFError, ArithmeticError, MemoryError, pickle.UnpicklingError),
)


class Folder:
    def __init__(self, root: PathLike) -> None:
        self.root = Path(root)
        # The SHA-256 of each file that was read.
        self.checksums: dict[str, str] = {}

    def read(self, name: str) -> bytes:
        path = self.root / name
        if not path.is_file():
            raise ModelError(
                f"{path}: there is no such file; give the top folder of a complete GOLLUM "
                "checkout, which holds configs/, models/ and data/"
            )
        content = path.read_bytes()
        self.checksums[name] = hashlib.sha256(content).hexdigest()
        return content

    def config(self) -> dict[str, Any]:
        self.read(CONFIG)
        return read_yaml(self.root / CONFIG)

    @contextmanager
    def pickled(self, name: str) -> Iterator[Any]:
        """Yield a pickle's content. Whatever the block finds amiss is blamed on that file."""
        with self.blaming(name):
            yield unpickle(self.read(name))

    @contextmanager
    def blaming(self, name: str) -> Iterator[None]:
        try:
            yield
        except ModelError:
            raise
        except _MALFORMED as error:
            raise ModelError(f"{self.root / name}: {_cause(error)}; {_REMEDY}") from None


def _cause(error: Exception) -> str:
    if isinstance(error, ValidationError):
        return describe(error)
    if isinstance(error, KeyError):
        return f"the entry {error} is missing"
    if isinstance(error, ValueError):
        return str(error)
    return f"it is damaged, or not laid out as expected ({error})"
