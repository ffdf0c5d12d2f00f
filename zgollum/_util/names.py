"""Messages about names that do not exist."""

import difflib
from collections.abc import Collection, Iterable

from zgollum.errors import InputError

_LISTED = 12


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence with the nearest of the known names, or else a list of them."""
    names = [str(item) for item in known]
    folded = {item.lower(): item for item in names}
    near = difflib.get_close_matches(str(name).lower(), folded, n=1, cutoff=0.65)
    if near:
        return f"Did you mean {folded[near[0]]!r}?"
    if not names:
        return "There are none."
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return f"Choose from {', '.join(names[:_LISTED])}{more}."


def require_name(kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f"there is no {kind} {name!r}. {suggest(name, known)}")
