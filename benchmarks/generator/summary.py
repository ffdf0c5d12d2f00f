"""Print the rows of many random analyses by ingredient, and name the seeds to look at."""

import re
from collections import defaultdict

import numpy as np

_LISTED = 8
_COLUMNS = ("analyses", "pulls", "> 2, %", "> 3, %", "> 5, %", "largest", "tests", "Z > 3, %")
_OUTCOMES = ("failed", "refused", "warnings")


def summarise(rows, pull):
    """`pull` is the key of a fit's entry that is taken as its pull."""
    print(f"Pulls from the {pull}. Gaussian: 4.6 % > 2, 0.27 % > 3, and 0.13 % with Z > 3.")
    print("Failures, refusals and warnings count the trainings, fits and tests that had one.")
    print(_line("ingredient", [*_COLUMNS, *_OUTCOMES]))
    print(_line("all", _cells(rows, pull)))
    for tag in sorted({tag for row in rows for tag in row["tags"]}):
        print(_line(tag, _cells([row for row in rows if tag in row["tags"]], pull)))
    seconds = np.mean([row["seconds"] for row in rows])
    print(f"\nSeconds of processor for an analysis: {seconds:.1f}")
    _worst("pulls", rows, "fits", pull)
    _worst("Z without signal", rows, "tests", "z")
    for outcome in _OUTCOMES:
        _messages(rows, outcome)


def _line(label, cells):
    return f"{label:32}" + "".join(f"{cell:>9}" for cell in cells)


def _entries(row):
    return [row["training"], *row["fits"], *row["tests"]]


def _numbers(rows, part, key):
    return np.array([entry[key] for row in rows for entry in row[part] if key in entry])


def _share(values, limit):
    return f"{100 * np.mean(values > limit):.1f}" if len(values) else "-"


def _cells(rows, pull):
    pulls, z = np.abs(_numbers(rows, "fits", pull)), _numbers(rows, "tests", "z")
    shares = [_share(pulls, limit) for limit in (2, 3, 5)]
    largest = f"{pulls.max():.1f}" if len(pulls) else "-"
    entries = [entry for row in rows for entry in _entries(row)]
    outcomes = [sum(bool(entry.get(key)) for entry in entries) for key in _OUTCOMES]
    return [len(rows), len(pulls), *shares, largest, len(z), _share(z, 3), *outcomes]


def _worst(title, rows, part, key):
    found = [(row, values) for row in rows if len(values := _numbers([row], part, key))]
    found.sort(key=lambda pair: -np.abs(pair[1]).max())
    print(f"\nThe largest {title}:")
    for row, values in found[:_LISTED]:
        print(f"  seed {row['seed']}:", " ".join(f"{value:+.1f}" for value in values))
        print("   ", "; ".join(row["tags"]))


def _messages(rows, outcome):
    """List the most common messages, taking as one those that start alike but for numbers."""
    seeds = defaultdict(set)
    for row in rows:
        for entry in _entries(row):
            said = entry.get(outcome, [])
            for text in [said] if isinstance(said, str) else said:
                seeds[re.sub(r"[-+]?\d[\d.,]*", "N", text)[:80]].add(row["seed"])
    print(f"\n{outcome.capitalize()}: {len(set().union(*seeds.values()))} analyses")
    for text, own in sorted(seeds.items(), key=lambda pair: -len(pair[1]))[:_LISTED]:
        print(f"  {len(own):4}  {text}  (seeds {sorted(own)[:5]})")
