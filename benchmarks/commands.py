"""How long a command takes to answer in a new process, and the first run after installing.

    python benchmarks/commands.py [--model MODEL] [--data FILE] [--repeats 3] [--first-run]

The default is a small model, which it trains on `--events` generated events, with data to match.
A given model without `--data` is fitted to its Asimov data. Times are medians, with Python's and
numba's caches filled.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from measure import record

COMMANDS = ("fit", "scan", "limit", "impacts")
# It is a process of its own, since children inherit the peak memory of their parent.
PREPARE = """
import sys, warnings, nuisances, pandas, zgollum
warnings.simplefilter("ignore")
share = int(sys.argv[2]) / sum(nuisances.SIMULATED.values())
for sizes in (nuisances.SIMULATED, nuisances.YIELDS):
    sizes.update({name: round(size * share) for name, size in sizes.items()})
quick = {"layers": [16], "steps": 200, "learning_rate": 0.01}
content = nuisances.analysis(2) | {"training": {"classifier": quick, "shapes": quick}}
zgollum.train(content, progress=False).save(f"{sys.argv[1]}/model.zg")
data = nuisances.pseudo_experiment({"n0": 0.5, "n1": -0.5})
pandas.DataFrame(data).to_parquet(f"{sys.argv[1]}/data.parquet")
"""
# The command, and then whether it has loaded TensorFlow.
RUN = """
import sys
from zgollum.cli import main
status = main()
print("tensorflow" in sys.modules)
sys.exit(status)
"""


def run(arguments, **env):
    """Return the seconds, those of the processor, the peak MB, and all that it printed."""
    # -P leaves the working folder off the path, so that PYTHONPATH says which zgollum runs.
    command = [sys.executable, "-P", "-c", RUN, *map(str, arguments)]
    start, piped = time.perf_counter(), {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=os.environ | env, text=True, **piped) as process:
        output = process.stdout.read()
        _, status, used = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"zgollum {arguments[0]} failed:\n{output[-3000:]}")
    megabytes = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.perf_counter() - start, used.ru_utime + used.ru_stime, megabytes, output


def report(label, runs):
    seconds, busy, megabytes = (median(own[i] for own in runs) for i in range(3))
    loaded = "True" in runs[-1][3].splitlines()
    for name, value in {"": seconds, ", MB": megabytes, ", TensorFlow": loaded}.items():
        record(label + name, value)
    print(
        f"{label}: {seconds:.2f} s ({busy:.2f} s of processor), peak {megabytes:.0f} MB, "
        f"{'with' if loaded else 'without'} TensorFlow",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--model")
    parser.add_argument("--data")
    parser.add_argument("--events", type=int, default=100_000)
    parser.add_argument("--commands", nargs="+", choices=COMMANDS, default=COMMANDS)
    parser.add_argument("--repeats", type=int, default=3, help="0 runs each once, as it is")
    parser.add_argument("--first-run", action="store_true", help="also with nothing compiled")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        given = [args.model, args.data or "--asimov"]
        if not args.model:
            command = [sys.executable, "-c", PREPARE, folder, str(args.events)]
            subprocess.run(command, cwd=Path(__file__).parent, check=True)
            given = [Path(folder, "model.zg"), Path(folder, "data.parquet")]
        for name in args.commands:
            runs = [run([name, *given]) for _ in range(1 + args.repeats)]
            report(f"zgollum {name}", runs[1:] or runs)
        if args.first_run:
            first = run(["fit", *given], NUMBA_CACHE_DIR=str(Path(folder, "numba")))
            report("The first zgollum fit", [first])


if __name__ == "__main__":
    main()
