"""Event files and in-memory tables, read as chunks of named columns."""

from zgollum.events.readers.base import MANY_PARTS, WHOLE, Batch, Part, Reader
from zgollum.events.readers.sources import open_sources

__all__ = ["MANY_PARTS", "WHOLE", "Batch", "Part", "Reader", "open_sources"]
