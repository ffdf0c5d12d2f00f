"""Decoding text files as editors and spreadsheets save them."""

import codecs

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def detect_encoding(head: bytes) -> str:
    """Return the codec for a file that starts with `head`: UTF-8, unless it shows otherwise."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 still shows in the zero half of each ASCII character.
    sample = head[:1024]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def decode(content: bytes) -> str:
    """Return a file's text, with Unix line ends.

    No file says which legacy code page it is in, so none is guessed: bytes that are not UTF-8
    are kept as surrogates. They do no harm in a comment; check the rest with `is_undecoded`.
    """
    encoding = detect_encoding(content)
    text = content.decode(encoding, "surrogateescape" if "utf-8" in encoding else "strict")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def is_undecoded(text: str) -> bool:
    """Tell whether `text` holds bytes of an unknown code page."""
    return not text.isascii() and any("\udc80" <= character <= "\udcff" for character in text)


def printable(text: str) -> str:
    """Return `text` with a replacement character for each byte of an unknown code page."""
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
