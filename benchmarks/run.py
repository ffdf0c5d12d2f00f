"""Run the timings, and write their tables into docs/performance.md.

    python benchmarks/run.py FOLDER [--only TABLE ...] [--earlier CHECKOUT]
                             [--gollum CHECKOUT --gollum-python INTERPRETER]

FOLDER keeps the trained models. ZGOLLUM_REFERENCE_DATA names the reference data. With `--earlier`,
each script also runs on that checkout of zgollum, right after it has run on this one.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import FIGURES
from tables import TABLES, Row

HERE = Path(__file__).absolute().parent


def figures_of(command: str, checkout: Path, names: dict[str, str]) -> dict[str, float]:
    script, *arguments = shlex.split(command.format(**names))
    print(f"\n{checkout.name}: {script} {shlex.join(arguments)}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "figures")
        env = os.environ | {FIGURES: str(path), "PYTHONPATH": str(checkout)}
        if subprocess.run([sys.executable, HERE / script, *arguments], env=env).returncode:
            sys.exit(f"{script} failed, so its table stays as it was")
        return dict(
            item for line in path.read_text().splitlines() for item in json.loads(line).items()
        )


def seconds(value: float) -> str:
    return f"{value / 60:.1f} min" if value >= 100 else f"{value:.{2 + (value >= 0.1)}g} s"


def cells(row: Row, found: dict[str, float]) -> list[str]:
    """Return a row's time and its peak memory."""
    megabytes = found.get(f"{row.figure}, MB", found.get(f"{row.figure}, GB", 0) * 2**30 / 1e6)
    memory = f"{megabytes / 1000:.1f} GB" if megabytes >= 1000 else f"{megabytes:.0f} MB"
    return (
        [seconds(found[row.figure]), memory * bool(megabytes)] if row.figure in found else ["", ""]
    )


def markdown(rows: list[Row], now: dict[str, float], before: dict[str, float]) -> str:
    lines = [["Work", "Time", "Memory", "Time of 0.1.0", "Memory of 0.1.0", "Times faster"]]
    for row in (row for row in rows if row.figure in now):
        gain = f"{before[row.figure] / now[row.figure]:.1f}" if row.figure in before else ""
        lines.append([row.label, *cells(row, now), *cells(row, before), gain])
    columns = [column for column in zip(*lines, strict=True) if any(column[1:])]
    head, *body = zip(*columns, strict=True)
    return "".join(f"| {' | '.join(line)} |\n" for line in [head, ["---"] * len(head), *body])


def around(page: str, name: str) -> tuple[str, str]:
    """Return the text before a table, and that after it."""
    before, start, rest = page.partition(f"<!-- table: {name} -->\n")
    _, end, after = rest.partition("<!-- end of table -->")
    if not end:
        sys.exit(f"the page has no place for the table {name!r}")
    return before + start + "\n", "\n" + end + after


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--earlier", type=Path, help="a checkout of release 0.1.0")
    parser.add_argument("--gollum", type=Path)
    parser.add_argument("--gollum-python", type=Path)
    parser.add_argument("--page", type=Path, default=HERE.parent / "docs" / "performance.md")
    parser.add_argument("--tiny", action="store_true", help="a trial, for the tables that have one")
    args = parser.parse_args()
    gollum = f"gollum --gollum {args.gollum} --gollum-python {args.gollum_python}"
    names = {"data": os.environ.get("ZGOLLUM_REFERENCE_DATA", "")}
    for name in args.only:
        around(args.page.read_text(), name)  # Now, and not after an hour's work.
    for name in (name for name in TABLES if name in args.only):
        found: dict[str, dict[str, float]] = {"now": {}, "earlier": {}}
        for run in TABLES[name].runs:
            versions = [("now", HERE.parent, run.command)]
            if args.earlier and run.compared:
                versions.append(("earlier", args.earlier.absolute(), run.earlier or run.command))
            for version, checkout, command in versions:
                (own := args.folder / version).mkdir(parents=True, exist_ok=True)
                quoted = {
                    key: shlex.quote(str(path)) for key, path in (names | {"own": own}).items()
                }
                quoted["gollum"] = gollum * bool(args.gollum)
                found[version] |= figures_of(f"{command} {run.tiny * args.tiny}", checkout, quoted)
        before, after = around(args.page.read_text(), name)
        args.page.write_text(before + markdown(TABLES[name].rows, *found.values()) + after)


if __name__ == "__main__":
    main()
