"""Time zgollum beside GOLLUM, zfit's stock losses with Minuit, and the bare matrix products.

    ZGOLLUM_REFERENCE_DATA=... python benchmarks/speed.py --gollum CHECKOUT --gollum-python PYTHON

All use the paper's published model and one pseudo-experiment, each in a process of its own.
Times are medians of warm repeats, with their range.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from measure import record
from speed_timing import timed

HERE = Path(__file__).absolute().parent
WORK = {
    "whole": "DataFrame to fit and interval",
    "loss": "DataFrame to loss",
    "fit": "The fit alone",
    "newton": "The fit alone, as a zfit minimizer",
    "scan": "20-point profile scan",
}
LABELS = {
    "tuned": "zgollum",
    "floor": "matrix products",
    "distinct": "distinct products",
    "stock": "stock zfit",
    "gollum": "GOLLUM",
}
PARTS = (*LABELS, "cold", "scaling", "losses", "help")


def run(part, job, *, python=sys.executable, cwd=None, env=None):
    """Return a worker's figures. This process stays small, since children inherit its peak."""
    script = HERE / ("speed_gollum.py" if part == "gollum" else "speed_zgollum.py")
    start = time.time()
    done = subprocess.run(
        [python, script, part, json.dumps(job)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"the part {part!r} failed with status {done.returncode}:\n{done.stderr[-3000:]}")
    figures = json.loads(Path(job["folder"], "figures.json").read_text())
    if "first" in figures:
        figures["first"] -= start
    return figures


def span(seconds):
    return f"{median(seconds):.3g} s ({min(seconds):.3g} to {max(seconds):.3g}, n={len(seconds)})"


def compare(found):
    ours = found.get("tuned", {})
    for key, title in WORK.items():
        rows = {part: figures[key] for part, figures in found.items() if key in figures}
        if rows:
            print(title)
        for part, seconds in rows.items():
            ratio, remark = median(seconds) / median(ours.get(key, seconds)), ""
            record(f"{title}: {LABELS[part]}", median(seconds))
            if part != "tuned" and key in ours:
                slower = f"zgollum takes {1 / ratio:.2f} times as long"
                remark = slower if "flop" in found[part] else f"zgollum is {ratio:.1f} times faster"
            print(f"  {LABELS[part]:19}{span(seconds):44}{remark}")
    for floor in (figures for figures in found.values() if "flop" in figures):
        rate = floor["flop"] / median(floor["whole"]) / 1e9
        print(f"The floor: {floor['flop'] / 1e9:.1f} GFLOP at {rate:.0f} a second, {floor['way']}")
    for part, figures in found.items():
        results = [f"{key} = {figures[key]:.4f}" for key in ("mu", "u_min") if key in figures]
        if results:
            print(f"{LABELS[part]} finds {', '.join(results)}")
    if gollum := found.get("gollum"):
        if ours and "q" in gollum:
            worst = max(abs(a - b) for a, b in zip(ours["q"], gollum["q"], strict=True))
            print(f"The scans of zgollum and GOLLUM differ by at most {worst:.3f} in q")
        record("Cold start: GOLLUM", gollum["first"])
        record("Cold start: GOLLUM, MB", gollum["peak"])
        print(f"GOLLUM's cold start: {gollum['first']:.1f} s, peak memory {gollum['peak']:.0f} MB")


def cold(job):
    cache = {"NUMBA_CACHE_DIR": str(Path(job["folder"], "numba"))}
    for state in ("without", "with"):
        found = run("cold", job, env=cache)
        record(f"Cold start {state} numba's cache", found["first"])
        record(f"Cold start {state} numba's cache, MB", found["peak"])
        print(
            f"Cold start to the first interval, {state} numba's cache: {found['first']:.1f} s, "
            f"peak memory {found['peak']:.0f} MB"
        )


def scaling(job, rows):
    figures = []
    for name in ("events", "large"):
        found = run("scaling", {**job, "events": name})
        own = found["peak"] - found["base"]
        figures.append((rows[name], median(found["whole"]), own))
        print(
            f"{rows[name]:,} rows: {span(found['whole'])}, peak memory {found['peak']:.0f} MB, "
            f"of which {own:.0f} MB for the table and its fit"
        )
    growth = [large / (small or 1) for small, large in zip(*figures, strict=True)]
    for name, factor in zip(("rows", "time", "memory"), growth, strict=True):
        record(f"Growth of the {name}", factor)
    print(
        "{:.1f} times the rows take {:.1f} times the time and {:.1f} times that memory".format(
            *growth
        )
    )


def losses(job):
    found = run("losses", job)
    resident, fifth = found["resident"], max(job["losses"] // 5, 1)
    levels = [f"{median(resident[i : i + fifth]):.0f}" for i in range(0, len(resident), fifth)]
    print(
        f"Memory over {len(resident)} new losses and their fits, by fifths: {', '.join(levels)} "
        f"MB; {found['alive']} losses are still alive"
    )


def help_time(repeats):
    command = [sys.executable, "-P", "-m", "zgollum", "--help"]
    seconds, _ = timed(
        lambda: subprocess.run(command, capture_output=True, check=True), repeats + 1
    )
    record("zgollum --help", median(seconds[1:]))
    print(f"zgollum --help: {span(seconds[1:])}")


def arguments():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", choices=PARTS, help="default: all that can run")
    parser.add_argument("--gollum", metavar="CHECKOUT", help="GOLLUM's top folder")
    parser.add_argument("--gollum-python", metavar="INTERPRETER", help="one with its packages")
    parser.add_argument("--data", default=os.environ.get("ZGOLLUM_REFERENCE_DATA"))
    parser.add_argument("--rows", type=int, help="generate so many, with a small model of them")
    parser.add_argument("--keep", metavar="FOLDER", help="write the model and data for commands.py")
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument(
        "--slow-repeats",
        type=int,
        default=1,
        help="for the scans of GOLLUM and stock zfit, and stock zfit's interval; 0 skips them",
    )
    parser.add_argument("--factor", type=float, default=10, help="the large size, for scaling")
    parser.add_argument("--losses", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    args.parts = args.parts or [part for part in PARTS if part != "gollum" or args.gollum]
    if "gollum" in args.parts and not (args.gollum and args.gollum_python):
        parser.error("timing GOLLUM needs both --gollum and --gollum-python")
    if not (args.data or args.rows):
        parser.error("name the reference data with --data or ZGOLLUM_REFERENCE_DATA")
    return args


def main():
    args = arguments()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as folder:
        job, sizes = {**vars(args), "folder": folder}, {"events": 1}
        if "scaling" in args.parts:
            sizes |= {"small": 0.01, "large": args.factor}
        rows = run("prepare", {**job, "sizes": sizes})
        print(f"{rows['events']:,} rows, {os.cpu_count()} cores")
        found = {part: run(part, job) for part in args.parts if part in LABELS.keys() - {"gollum"}}
        if "gollum" in args.parts:
            # Not resolved: a virtual environment's interpreter is a link out of it.
            python = args.gollum_python
            python = os.path.abspath(python) if os.sep in python else python
            found["gollum"] = run("gollum", job, python=python, cwd=args.gollum)
        compare(found)
        if "cold" in args.parts:
            cold(job)
        if "scaling" in args.parts:
            scaling(job, rows)
        if "losses" in args.parts:
            losses(job)
    if "help" in args.parts:
        help_time(args.repeats)


if __name__ == "__main__":
    main()
