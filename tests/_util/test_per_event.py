"""An event's result does not depend on its place or its neighbours, on any processor.

Run as a script, this file prints the functions for which it does.
"""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features

# One for each width of vectors, with the features that the host needs to run its code.
PROCESSORS = {
    "x86-64": "sse2",
    "haswell": "avx2 fma bmi bmi2 f16c lzcnt movbe",
    "skylake-avx512": "avx512f avx512bw avx512cd avx512dq avx512vl",
}
EVENTS = 700


def functions(rng):
    """Return functions of an array with a few rows, in which events run along the last axis."""
    from zgollum._util.exponential import exponentiated
    from zgollum.events.angles import sine
    from zgollum.kernel import loops
    from zgollum.surrogate import dense, tables
    from zgollum.training.networks import descent

    network = dense.pack([rng.normal(size=shape) for shape in ((13, 5), (1, 14), (3, 2))])
    knots, levels = np.sort(rng.normal(size=(4, 12))), rng.random((4, 12))

    def forward(x):
        outputs = np.empty((len(dense.ACTIVATIONS), 3, x.shape[1]), np.float32)
        for activation, own in enumerate(outputs):
            dense.forward(*network, activation, np.float32(x), own)
        return outputs

    def broken_lines(x):
        outputs = np.float32(x / 3)
        dense.broken_lines(np.float32(knots), np.float32(levels[:, 1:]), np.float32(x), outputs)
        return outputs

    def interpolate(x):
        tables.interpolate(x[0], knots[0], levels[0], x[1])
        return x

    def activate(x):
        values, slopes = np.float32(x[1:]), np.float32(x[1:])
        descent._activate(values, np.float32(x[0]), slopes)
        return np.r_[values, slopes]

    def sines(x):
        return np.stack([sine(x[0]), sine(x[0], cosine=True)])

    def parts(x):
        # Two processes. The first has slots in fours and single ones; the second a summed one.
        rows, result = np.abs(np.r_[x, x / 3, x / 7, x / 11]), np.empty((2, x.shape[1]))
        starts, factors = np.array([0, 11, 14]), np.arange(2, 16)[:, None]
        summed, variables = np.arange(16) == 15, np.linspace(1, -0.3, 16)
        arrays = starts, factors, summed, variables, result
        loops.fill_parts(np.float32(rows), 0, x.shape[1], *arrays)
        return result

    return exponentiated, forward, broken_lines, interpolate, activate, sines, parts


def depends_on_the_place(function, x):
    whole = function(x.copy())
    for size in (1, 7, 37, 301):
        pieces = [function(x[:, i : i + size].copy()) for i in range(0, EVENTS, size)]
        if not np.array_equal(np.concatenate(pieces, axis=-1), whole):
            return True
    return False


@pytest.mark.parametrize("processor", ["host", *PROCESSORS])
def test_results_do_not_depend_on_the_place(processor, tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    if processor != "host":
        if platform.machine().lower() not in ("x86_64", "amd64"):
            pytest.skip("the host has another architecture")
        if not all(map(get_host_cpu_features().get, PROCESSORS[processor].split())):
            pytest.skip(f"the host cannot run code for {processor}")
        env |= {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""}
    done = subprocess.run([sys.executable, __file__], env=env, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, []), done.stderr


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    x = rng.normal(0, 2, (4, EVENTS))
    print(*(own.__name__ for own in functions(rng) if depends_on_the_place(own, x)))
