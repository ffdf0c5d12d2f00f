"""Feed random expressions and damaged models to zgollum, and list what it does not refuse well.

Anything but a result or one of zgollum's own errors is a failure, a warning included.
"""

import argparse
import copy
import hashlib
import json
import os
import random
import sys
import tempfile
import time
import warnings
import zipfile
from collections import Counter
from pathlib import Path

import awkward as ak
import numpy as np

import zgollum
from zgollum.errors import InputError
from zgollum.events.frame import Frame
from zgollum.language.definitions import Definitions
from zgollum.language.expression import FUNCTIONS

COLUMNS = {
    "x": np.array([1.5, -2, np.nan, 0, np.inf], np.float32),
    "n": np.array([0, 1, 2, 255, 7], np.uint8),
    "b": np.array([True, False, True, True, False]),
    "s": np.array(["a", "b", "", "a", "é"]),
    "j": ak.Array([[3.0, 1.0], [], [np.nan], [2.0, 5.0, 4.0], [0.0]]),
    "k": ak.Array([[1, 0], [], [-1], [2, 9, 0], [0]]),
    "m": ak.Array([[True], [False, True], [], [], [True]]),
    "t": ak.Array([["a", "b"], [], ["c"], ["a", "a", "b"], [""]]),
    "deep": ak.Array([[[1.0], []], [], [[2.0]], [], []]),
}
LEAVES = [
    *COLUMNS,
    *"jjjkx",
    *["0", "1", "-1", "2", "0.5", "1e299", "9223372036854775807", "true", "pi", "'a'"],
]
LEAVES += ["p4(j, j, k, 0)", "p4(x, 0, n, 1)", "j > 1", "j > x"]
OPERATORS = ["+", "-", "*", "/", "//", "%", "**", "&", "|", "and", "or", "<", "<=", "==", "!="]
JUNK = [
    *"()[]{},.:#'\"\\\0\n\ud800é~!=@",
    "lambda",
    " if ",
    "__import__",
    "1e999",
    "1j",
    "None",
    "",
]
ODD = [None, True, 0, 1, -1, 2, 3, 7, 10**6, -(10**6), 10**12, 10**30, 0.5, 1e300, "", "x", [], {}]


def random_expression(rng, depth=4):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(LEAVES)
    parts = [f"({random_expression(rng, depth - 1)})" for _ in range(4)]
    name = rng.choice([*FUNCTIONS, "at", "where", "count", "sum"])
    call = f"{name}({', '.join(parts[: rng.randint(*FUNCTIONS[name])])})"
    binary = f"{parts[0]} {rng.choice(OPERATORS)} {parts[1]}"
    return rng.choice([call, call, binary, f"{parts[0]}[{parts[1]}]", rng.choice("-~") + parts[0]])


def try_expression(rng):
    """Return a random expression, sometimes mistyped, and a call that evaluates it."""
    text = random_expression(rng, rng.randint(1, 4))
    if rng.random() < 0.3:
        place = rng.randrange(len(text))
        text = text[:place] + rng.choice(JUNK) + text[place + rng.randint(0, 2) :]

    def run():
        node = Definitions({}).resolve(text)
        if not COLUMNS.keys() >= set(node.leaves()):
            raise InputError("a reader refuses a missing column")
        frame = Frame(COLUMNS, np.arange(5, dtype=np.uint64), "events")
        whole = frame.numbers(node, "it")
        assert whole.shape == (5,)
        # An event's value may not depend on which others are in its chunk.
        row = np.array([rng.randrange(5)])
        alone = Frame({n: c[row] for n, c in COLUMNS.items()}, frame.ids[row], "events")
        np.testing.assert_allclose(alone.numbers(node, "it") * 1.0, whole[row] * 1.0, rtol=1e-6)

    return text, run


def small_model(cache=None):
    """Train a tiny model that has every kind of parameter and region."""
    rng = np.random.default_rng(0)

    def events(mean, size=1500):
        y = np.where(rng.random(size) < 0.2, -999, rng.normal(size=size))
        return {"x": rng.normal(mean, 1, size), "y": y, "z": rng.random(size)}

    tiny = {"layers": [4], "steps": 50}
    analysis = {
        "features": ["x", "y"],
        "processes": {
            "sig": {"files": events(1.5), "weight": 0.1},
            "bkg": {"files": events(0), "weight": 1},
        },
        "classifiers": {"net": {"select": "z >= 0.8"}},
        "regions": {
            "signal": {"kind": "unbinned", "select": "z < 0.5"},
            "side": {
                "kind": "binned",
                "select": "0.5 <= z < 0.7",
                "observable": "x",
                "bins": {"count": 2, "low": -1, "high": 2},
                "overflow": True,
            },
            "control": {"kind": "counting", "select": "0.7 <= z < 0.8"},
            "cut": {"kind": "counting", "select": "net.bkg > 0.2"},
        },
        "parameters": {
            "mu": {"kind": "poi", "processes": "sig", "bounds": [0, float("inf")]},
            "rate": {"kind": "free", "processes": "bkg"},
            "lumi": {"kind": "lognormal", "size": 0.02},
            "theory": {"kind": "lognormal", "processes": "sig", "size": {"down": -0.1, "up": 0.2}},
            "move": {"kind": "shape", "shift": {"x": "x + 0.05 * move"}},
            "smear": {"kind": "shape", "even": True, "shift": {"x": "x + 0.1 * smear * normal(0)"}},
            "tilt": {"kind": "shape", "processes": "bkg", "weights": {1: "exp(0.05 * x)"}},
            "shower": {
                "kind": "shape",
                "processes": "sig",
                "files": {1: {"sig": {"files": events(1.6)}}},
            },
        },
        "groups": {"detector": {"parameters": ["move", "smear"]}},
        "training": {"classifier": tiny, "shapes": tiny},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", zgollum.errors.SimulationWarning)
        return zgollum.train(analysis, cache=cache, progress=False)


def unpack(path):
    """Return a model's manifest, and the bytes of its arrays."""
    with zipfile.ZipFile(path) as archive:
        manifest = json.loads(archive.read("manifest.json"))
        return manifest, {name: archive.read(name) for name in manifest["arrays"]}


def pack(path, manifest, arrays):
    """Write a model whose manifest has a valid checksum."""
    text = json.dumps(manifest).encode()
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in {**arrays, "manifest.json": text}.items():
            archive.writestr(name, data)
        archive.writestr("manifest.sha256", hashlib.sha256(text).hexdigest())


def _places(node, path=()):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key, (*path, key)
        if isinstance(node[key], dict | list):
            yield from _places(node[key], (*path, key))


def _mutate_manifest(rng, manifest):
    places = list(_places(manifest["content"] if rng.random() < 0.9 else manifest))
    parent, key, path = rng.choice(places)
    alike = [p[k] for p, k, _ in places if type(p[k]) is type(parent[key])]
    action = rng.choice(["odd", "alike", "alike", "delete", "repeat"])
    if action == "delete":
        del parent[key]
    elif action == "repeat" and isinstance(parent, list):
        parent.append(parent[key])
    else:
        parent[key] = copy.deepcopy(rng.choice(alike if action == "alike" else ODD))
        action = f"= {str(parent[key])[:40]}"
    return f"{'.'.join(map(str, path))} {action}"


def _mutate_array(rng, manifest, arrays):
    name = rng.choice(list(arrays))
    entry = manifest["arrays"][name]
    array = np.frombuffer(arrays[name], entry["dtype"]).reshape(entry["shape"]).copy()
    action = rng.choice(["cut", "transpose", "flatten", "nest", "empty", 0, -1, 99, 2**31 - 1])
    if isinstance(action, int):
        array.ravel()[rng.randrange(array.size or 1) :][: rng.choice([1, array.size])] = action
    else:
        forms = {"cut": array[..., :-1], "transpose": array.T, "flatten": array.ravel()}
        array = {**forms, "nest": array[None], "empty": array[:0]}[action]
    arrays[name] = array.tobytes()
    entry.update(shape=array.shape, sha256=hashlib.sha256(arrays[name]).hexdigest())
    user = next(path for p, k, path in _places(manifest["content"]) if p[k] == name)
    return f"{'.'.join(map(str, user))} {action}"


def try_model(rng, original, scratch):
    """Return what was done to a copy of a model, and a call that loads and uses that copy."""
    from zgollum.model import content_of

    kind = rng.choice(["bytes", "manifest", "manifest", "array", "array"])
    if kind == "bytes":
        data = bytearray(Path(original).read_bytes())
        # The directory, which no checksum covers, is at the end.
        place = len(data) - 1 - rng.randrange(rng.choice([len(data), 5000]))
        data[place] ^= 1 << rng.randrange(8)
        Path(scratch).write_bytes(data[:place] if rng.random() < 0.2 else data)
        change = f"byte {place}"
    else:
        manifest, arrays = unpack(original)
        change = (
            _mutate_array(rng, manifest, arrays)
            if kind == "array"
            else _mutate_manifest(rng, manifest)
        )
        pack(scratch, manifest, arrays)

    def run():
        content = content_of(zgollum.load(scratch))
        assert kind != "bytes" or _same(content.stored(), original, scratch)
        theta = content.parameters.nominal + 0.3
        # Valid but absurd numbers may overflow; what matters is that every index holds.
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            for binned in (False, True):
                content.outline(binned).asimov(theta).function(theta)

    return change, run


def _same(surrogate, original, scratch):
    zgollum.Model(surrogate).save(scratch)
    return unpack(scratch) == unpack(original)


def fuzz(make, seed, rounds, seconds=float("inf")):
    """Return how many cases were accepted and refused, and a line for each failure."""
    outcomes, failures, end = Counter(), [], time.monotonic() + seconds
    for number in range(rounds):
        if time.monotonic() > end:
            break
        case, run = make(random.Random(f"{seed}/{number}"))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                # vector does this, which NumPy deprecates from 2.5 on.
                warnings.filterwarnings("ignore", "Setting the dtype", module="vector")
                run()
            outcomes["accepted"] += 1
        except InputError:
            outcomes["refused"] += 1
        except Exception as error:
            failures.append(f"case {number}, {case!a}: {' '.join(repr(error).split())[:160]}")
    return outcomes, failures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30, help="for each of the two")
    parser.add_argument("--cases", type=int, default=10**9, help="the most, for each of the two")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--model", help="damage this small model, instead of training one")
    args = parser.parse_args()
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        # The kernels then run as Python, in which an index out of range is an error.
        os.environ.setdefault("NUMBA_DISABLE_JIT", "1")
        model = args.model or Path(folder, "model.zg")
        if not args.model:
            small_model().save(model)
        for name, make in (
            ("expressions", try_expression),
            ("models", lambda rng: try_model(rng, model, Path(folder, "damaged.zg"))),
        ):
            outcomes, failures = fuzz(make, args.seed, args.cases, args.seconds)
            print(f"{name}: {dict(outcomes)}, {len(failures)} failed", *failures[:40], sep="\n  ")
            failed |= bool(failures)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
