"""Progress bars that also read well in a log file."""

import sys
from typing import Any


def progress_bar(
    label: str, total: int, *, show: bool, unit: str = "task", over: Any = None, delay: float = 0
) -> Any:
    from tqdm import tqdm

    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        over,
        total=total,
        desc=label,
        unit=unit,
        disable=not show or not total,
        mininterval=0.2 if live else 30,
        miniters=0,
        delay=delay,
        bar_format="{desc:<22} {bar:24} {n_fmt}/{total_fmt} {unit}s [{elapsed}]",
    )


def announce(text: str) -> None:
    """Tell someone at a terminal of a long step that has no progress to show."""
    if sys.stderr and sys.stderr.isatty():
        print(f"zgollum: {text}", file=sys.stderr, flush=True)
