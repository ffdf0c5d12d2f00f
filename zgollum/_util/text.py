"""Text as people write and read it: files in any encoding, and numbers rounded by their errors."""

import codecs
import math
from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Literal

# A symmetric error, or the distances down and up, of which one may be unknown.
Error = float | Sequence[float | None]
Notation = Literal["text", "unicode", "latex"]

# Enough digits for any float, to any place that a float can name.
_EXACT = Context(prec=700, rounding=ROUND_HALF_UP)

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


def decimal_places(*errors: Error | None) -> int | None:
    """Return the last decimal place to show, or None if no error is finite and above zero.

    This is the rule of the Particle Data Group: an error whose first three digits are up to 354
    keeps two of them, and one from 355 keeps one, which from 950 rounds up to two again.
    Of several errors the smallest decides, but it adds at most one place to those of the largest.
    """
    sides = (side for error in errors if error is not None for side in _sides(error))
    sizes = [Decimal(f"{abs(side):.2e}") for side in sides if side and math.isfinite(side)]
    places = [(size.as_tuple().digits < (3, 5, 5)) - size.adjusted() for size in sizes]
    return min(max(places), min(places) + 1) if places else None


def to_places(value: float, places: int | None) -> str:
    """Write a number to a decimal place, which may be negative; with None, to four digits."""
    value = float(value)
    if places is None or not math.isfinite(value):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"
    number = _EXACT.quantize(Decimal(repr(value)), Decimal(1).scaleb(-places))
    # Long runs of zeros are hard to count. Numbers rounded to one place share a power of ten.
    power = 0 if -6 < places < 8 else -3 * (places // 3)
    return f"{_EXACT.scaleb(number, -power):zf}" + (f"e{power}" if power else "")


def with_errors(
    value: float | None,
    *errors: Error | None,
    names: Sequence[str] = (),
    notation: Notation = "text",
    places: int | None = None,
) -> str:
    """Write "1.02 +- 0.13 (stat) +0.08 -0.05 (syst)". An error of None is left out, with its name.

    The "latex" notation is for math mode, where `names` must need no escaping.
    """
    places = decimal_places(*errors) if places is None else places

    def number(x: float) -> str:
        return in_notation(to_places(x, places), notation)

    words = [] if value is None else [number(value)]
    for error, name in zip(errors, names or [""] * len(errors), strict=True):
        if error is None:
            continue
        down, up = ("" if side is None else number(abs(side)) for side in _sides(error))
        down_signed, up_signed = down and in_notation("-", notation) + down, up and f"+{up}"
        if down == up:
            words += [{"text": "+-", "unicode": "\u00b1", "latex": r"\pm"}[notation], up]
        elif notation == "latex":
            words.append(f"{{}}^{{{up_signed}}}_{{{down_signed}}}")
        else:
            words += filter(None, (up_signed, down_signed))
        if name:
            words.append(rf"\,(\mathrm{{{name}}})" if notation == "latex" else f"({name})")
    return " ".join(words)


def in_notation(number: str, notation: Notation) -> str:
    """Give a written number the signs of a notation."""
    if notation == "latex":
        digits, _, power = number.replace("inf", r"\infty").partition("e")
        return digits + (rf"\times 10^{{{int(power)}}}" if power else "")
    return number.replace("-", "\u2212") if notation == "unicode" else number


def _sides(error: Error) -> tuple[float | None, float | None]:
    down, up = error if isinstance(error, Sequence) else (error, error)
    return down, up
