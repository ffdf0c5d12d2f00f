"""Time a fit of the joint likelihood beside one of the plain likelihood.

    python benchmarks/joint.py MODEL [MODEL ...]

Both find the minimum and the POI's profile interval for the same toy data, whose networks have run.
"""

import sys
import time
from statistics import median

import numpy as np
from measure import record

import zgollum
from zgollum.inference.shared import minimised
from zgollum.model import content_of

REPEATS = 5


def seconds(likelihood):
    start = time.process_time()
    minimised(likelihood).interval(likelihood.one_poi(None), 1.0)
    return time.process_time() - start


def main():
    for path in sys.argv[1:]:
        outline, times = content_of(zgollum.load(path)).outline(False), []
        draw = outline.sampler(outline.nominal)
        for seed in range(REPEATS + 1):
            toy = draw(*np.random.default_rng(seed).spawn(2))
            times.append([seconds(toy.with_simulation(joint)) for joint in (False, True)])
        # The first fit compiles, and merges the cells.
        plain, joint = (1000 * median(column) for column in zip(*times[1:], strict=True))
        record("plain", plain / 1000)
        record("joint", joint / 1000)
        print(f"{path}: plain {plain:.1f} ms, joint {joint:.1f} ms, {joint / plain:.2f} times")


if __name__ == "__main__":
    main()
