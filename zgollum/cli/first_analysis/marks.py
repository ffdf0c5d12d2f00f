"""The comments by which an analysis file shows what was guessed."""

import re
from pathlib import Path

from zgollum._util.warning import warn
from zgollum.errors import ZgollumWarning

GUESS = "GUESS:"
_MARKED = re.compile(rf"^ *# {GUESS} (.*(?:\n *#   .*)*)", re.MULTILINE)


def guesses(text: str) -> list[tuple[int, str]]:
    """Return the line and the words of each."""
    return [
        (text.count("\n", 0, found.start()) + 1, re.sub(r"\n *#   ", " ", found[1]))
        for found in _MARKED.finditer(text)
    ]


def warn_of_guesses(path: Path) -> None:
    if path.is_file() and (left := guesses(path.read_text(encoding="utf-8", errors="replace"))):
        warn(
            f"{path} still has {len(left)} guess(es) of zgollum init, the first on line "
            f"{left[0][0]}, so its yields and results may be wrong; check each, and remove its "
            "GUESS comment",
            ZgollumWarning,
        )
