"""Event files and in-memory tables, read as chunks of named columns."""

from zgollum.events.readers.arrays import Array
from zgollum.events.readers.base import Reader
from zgollum.events.readers.sources import open_sources

__all__ = ["Array", "Reader", "open_sources"]
