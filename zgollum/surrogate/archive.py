"""The model file: a ZIP archive of a JSON manifest and plain arrays. Nothing in it is code."""

import hashlib
import json
import math
import zipfile
import zlib
from typing import Annotated, Literal

import numpy as np
from pydantic import Discriminator, Field, NonNegativeInt, Tag, ValidationError

from zgollum._util.files import PathLike, atomic_path
from zgollum._util.stored import Stored, require
from zgollum.errors import ModelError
from zgollum.language.fields import describe
from zgollum.surrogate import migration
from zgollum.surrogate.content import Combined, Surrogate

FORMAT_VERSION = 3
MAX_UNPACKED_BYTES = 16 * 2**30
MAX_MANIFEST_BYTES = 64 * 2**20
_FORMAT, _MANIFEST, _CHECKSUM = "zgollum-model", "manifest.json", "manifest.sha256"
_DAMAGE = (
    *(ValueError, LookupError, TypeError, ArithmeticError, AttributeError, RuntimeError),
    *(OSError, EOFError, zipfile.BadZipFile, zlib.error),
)


class ArrayEntry(Stored):
    """The bytes of an array, in C order."""

    dtype: Literal["<f4", "<f8", "<i4"]
    shape: list[NonNegativeInt] = Field(max_length=8)
    sha256: str


class Manifest(Stored):
    """The file manifest.json in a zgollum model."""

    format: Literal["zgollum-model"]
    format_version: int
    arrays: dict[str, ArrayEntry]
    content: Annotated[
        Annotated[Surrogate, Tag("single")] | Annotated[Combined, Tag("combined")],
        Discriminator(lambda content: "combined" if "components" in content else "single"),
    ]


def save(stored: Surrogate | Combined, path: PathLike) -> None:
    arrays: dict[str, np.ndarray] = {}
    content = stored.model_dump(mode="json", context=arrays)
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        entries = {}
        for name, array in arrays.items():
            dtype = array.dtype.newbyteorder("<")
            data = array.astype(dtype, copy=False).tobytes()
            entries[name] = {"dtype": dtype.str, "shape": array.shape, "sha256": _sha256(data)}
            archive.writestr(zipfile.ZipInfo(name), data)
        head = {"format": _FORMAT, "format_version": FORMAT_VERSION}
        manifest = json.dumps({**head, "content": content, "arrays": entries}).encode()
        archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest)
        archive.writestr(zipfile.ZipInfo(_CHECKSUM), _sha256(manifest))


def load(path: PathLike) -> Surrogate | Combined:
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise ModelError(f"{path}: cannot open the model: {error.strerror}") from None
    with file:
        if file.read(2) != b"PK":
            raise ModelError(
                f"{path} is not a zgollum model, or is damaged; zgollum train makes one, and "
                "commands take it before the data"
            )
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, path)
        except ModelError:
            raise
        except MemoryError:
            raise ModelError(f"{path} is damaged, or needs more memory than there is") from None
        except _DAMAGE as error:
            cause = describe(error) if isinstance(error, ValidationError) else str(error)
            raise ModelError(
                f"{path} is damaged ({cause.splitlines()[0] if cause else 'it ends early'}); "
                "copy it again, or train it again"
            ) from None


def _read(archive: zipfile.ZipFile, path: PathLike) -> Surrogate | Combined:
    if _MANIFEST not in archive.namelist():
        raise ModelError(f"{path} is not a zgollum model, or is damaged: it has no manifest")
    unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > MAX_UNPACKED_BYTES or archive.getinfo(_MANIFEST).file_size > MAX_MANIFEST_BYTES:
        raise ModelError(
            f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GiB, "
            f"or its manifest to more than {MAX_MANIFEST_BYTES >> 20} MiB"
        )
    text = _member(archive, _MANIFEST)
    manifest = json.loads(text)
    require(manifest["format"] == _FORMAT, "its manifest is not a model's")
    # Before the checksum, which a later format may keep elsewhere.
    if manifest["format_version"] > FORMAT_VERSION:
        raise ModelError(
            f"{path} has format version {manifest['format_version']}, which is newer than this "
            f"zgollum reads ({FORMAT_VERSION}); upgrade zgollum"
        )
    require(_member(archive, _CHECKSUM).decode() == _sha256(text), "the manifest's checksum fails")
    require(
        manifest["format_version"] in range(1, FORMAT_VERSION + 1),
        "its format version does not exist",
    )
    arrays = {}
    for name, fields in manifest["arrays"].items():
        entry = ArrayEntry.model_validate(fields)
        size = math.prod(entry.shape) * np.dtype(entry.dtype).itemsize
        require(size == archive.getinfo(name).file_size, f"{name} does not have its stated size")
        data = _member(archive, name)
        require(_sha256(data) == entry.sha256, f"the checksum of {name} fails")
        arrays[name] = np.frombuffer(data, entry.dtype).reshape(entry.shape).copy()
    if older := manifest["format_version"] < FORMAT_VERSION:
        migration.rewrite(manifest["content"])
    with np.errstate(all="ignore"):
        content = Manifest.model_validate(manifest, context=arrays).content
        content.check()
        return migration.completed(content) if older else content


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    info = archive.getinfo(name)
    require(info.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), "unknown compression")
    with archive.open(info) as member:
        # Never more than the size that was checked against the limit.
        return member.read(info.file_size + 1)


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
