"""What the workers of speed.py share. It must run in GOLLUM's interpreter too."""

import json
import resource
import sys
import time
from pathlib import Path

# The values of mu in the profile scan: (points, first, end), without the end.
SCAN = (20, 0.0, 3.0)


def timed(work, repeats, before=lambda: None):
    """Return the seconds of each repeat, and the last result. `before` is not timed."""
    seconds = []
    for _ in range(repeats):
        before()
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return seconds, result


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def read_events(folder, name="events"):
    """Return a pseudo-experiment. It is kept as a plain array, which any pandas can read."""
    import numpy as np
    import pandas as pd

    columns = json.loads(Path(folder, "columns.json").read_text())
    return pd.DataFrame(np.load(Path(folder, f"{name}.npy")).T, columns=columns, copy=False)


def serve(parts):
    """Run the part that the command line names, and leave its figures in the job's folder."""
    job = json.loads(sys.argv[2])
    Path(job["folder"], "figures.json").write_text(json.dumps(parts[sys.argv[1]](job)))
