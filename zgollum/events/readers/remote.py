"""Files on servers, read in ranges through fsspec."""

import atexit
import functools
import hashlib
import io
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from zgollum.errors import DataError

_SCHEMES = ("http", "https", "root", "roots")
# In seconds: the waits between attempts, and how long a server may stay silent.
PAUSES, _PATIENCE = (0.5, 2.0, 5.0), 60
_SAMPLED_BYTES, _BLOCK_BYTES = 1 << 16, 1 << 25
# Whole copies, as from servers that send no ranges. They go when the process ends.
_COPIES: dict[tuple[str, "_State"], Path] = {}


class _State(NamedTuple):
    st_size: int
    # Whatever changes with the file, if the server tells.
    st_mtime_ns: object


@dataclass(frozen=True)
class Remote:
    """What the readers need of a `Path`."""

    url: str

    def __post_init__(self) -> None:
        if urlsplit(self.url).scheme not in _SCHEMES:
            raise DataError(
                f"{self.url} is not a local file, and only {', '.join(_SCHEMES)} addresses are "
                "read. Copy it here, or mount its storage."
            )

    def __str__(self) -> str:
        return self.url

    @property
    def name(self) -> str:
        return PurePosixPath(urlsplit(self.url).path).name

    def absolute(self) -> "Remote":
        return self

    def stat(self) -> _State:
        return self._state

    def open(self, mode: str) -> Any:
        # Text is read from end to end, which small requests would make slow.
        jumps = self.name.endswith((".root", ".parquet", ".parq", ".pq"))
        return io.BufferedReader(_Ranges(self), 1 << 13 if jumps else 1 << 20)

    def matches(self) -> list["Remote"]:
        """Return the files that a glob names, where the server can list them."""
        if "*" not in urlsplit(self.url).path:
            return [self]
        if self.url.startswith("http"):
            raise DataError(f"{self.url}: a web server cannot match *. List the files.")
        if not (paths := self._tried(lambda system, path: system.glob(path))):
            raise DataError(f"No file matches {self.url}. Check the folder and the pattern.")
        server = "://".join(urlsplit(self.url)[:2])
        return [Remote(f"{server}//{path.lstrip('/')}") for path in sorted(paths)]

    def checksum(self) -> str:
        """Hash the size and both ends, which hold a ROOT file's UUID and a Parquet file's index."""
        size = self.stat().st_size
        ends = self.read(0, _SAMPLED_BYTES) + self.read(max(size - _SAMPLED_BYTES, 0), size)
        return hashlib.sha256(str(size).encode() + ends).hexdigest()

    def read(self, start: int, stop: int) -> bytes:
        size = self.stat().st_size
        if start >= (stop := min(stop, size)):
            return b""
        if copy := _COPIES.get((self.url, self._state)):
            with copy.open("rb") as file:
                file.seek(start)
                return file.read(stop - start)

        def fetch(system: Any, path: str) -> bytes:
            found = system.cat_file(path, start, stop)
            if len(found) not in (stop - start, size):
                raise OSError(f"it sent {len(found)} of {stop - start} bytes")
            return found

        found = self._tried(fetch)
        if len(found) > stop - start:
            self._keep([found])
            return found[start:stop]
        return found

    def local(self) -> Path:
        """Return a copy in the temporary folder."""
        if (self.url, self._state) not in _COPIES:
            starts = range(0, self._state.st_size, _BLOCK_BYTES)
            self._keep(self.read(start, start + _BLOCK_BYTES) for start in starts)
        return _COPIES[self.url, self._state]

    def _keep(self, blocks: Iterable[bytes]) -> None:
        with tempfile.NamedTemporaryFile(dir=_folder().name, delete=False) as kept:
            kept.writelines(blocks)
        _COPIES[self.url, self._state] = Path(kept.name)

    @functools.cached_property
    def _state(self) -> _State:
        info = self._tried(lambda system, path: system.info(path))
        if info.get("type") == "directory":
            raise DataError(f"{self.url} is a folder. Name its files with a glob.")
        if (size := info.get("size")) is None:
            size = len(self._tried(lambda system, path: system.cat_file(path)))
        return _State(size, tuple(map(info.get, ("ETag", "Last-Modified", "mtime"))))

    def _tried(self, action: Callable[[Any, str], Any]) -> Any:
        for attempt, pause in enumerate((*PAUSES, None), 1):
            try:
                return action(*self._system())
            except ImportError:
                raise DataError(
                    f"{self.url} needs the XRootD client: pip install 'zgollum[xrootd]'."
                ) from None
            except Exception as error:
                # fsspec reports every failure of a web server as a missing file, with its cause.
                cause = error.__cause__ or error
                status = getattr(cause, "status", 0)
                missing = isinstance(cause, FileNotFoundError) or "[3011]" in str(cause)
                if missing or status == 404:
                    raise DataError(f"{self.url} does not exist on its server.") from None
                if pause is None or status in (401, 403):
                    text = " ".join(str(cause).split())[:200] or type(cause).__name__
                    raise DataError(
                        f"{self.url} cannot be read after {attempt} attempt(s): {text}. Check the "
                        "address, the network and your credentials, or copy the file here."
                    ) from None
                time.sleep(pause)

    def _system(self) -> tuple[Any, str]:
        import fsspec

        if not self.url.startswith("http"):
            return fsspec.url_to_fs(self.url, timeout=_PATIENCE, use_listings_cache=False)
        import aiohttp

        timeout = aiohttp.ClientTimeout(sock_connect=_PATIENCE, sock_read=_PATIENCE)
        options = {"timeout": timeout, "trust_env": True}
        return fsspec.filesystem("http", client_kwargs=options), self.url


@functools.cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    atexit.register((folder := tempfile.TemporaryDirectory(prefix="zgollum-")).cleanup)
    return folder


class _Ranges(io.RawIOBase):
    def __init__(self, remote: Remote) -> None:
        self._remote, self._at = remote, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._remote.stat().st_size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        found = self._remote.read(self._at, self._at + len(buffer))
        buffer[: len(found)] = found
        self._at += len(found)
        return len(found)


Location = Path | Remote
