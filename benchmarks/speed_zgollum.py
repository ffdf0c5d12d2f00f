"""zgollum's side of speed.py, which runs each part in a process of its own."""

import gc
import json
import os
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from speed_timing import SCAN, peak_megabytes, read_events, serve, timed

import zgollum
from zgollum._util.backends import quiet_import

GRID = np.linspace(*SCAN[1:], SCAN[0], endpoint=False)


def published(job):
    source = Path(job["data"], "gollum")
    table = pd.read_parquet(source / "weighted_pseudo_data.parquet")
    return zgollum.interop.import_gollum(source / "published"), table


def generated(job):
    """Return a quick model of two Gaussians, and weighted events that stand for so many rows."""
    rng, size = np.random.default_rng(job["seed"]), 5000
    tables = {
        name: pd.DataFrame(rng.normal(mean, 1, (size, 2)), columns=["x", "y"]).assign(
            weights=share * job["rows"] / size
        )
        for name, mean, share in (("signal", 1, 0.1), ("rest", 0, 0.9))
    }
    quick = {"layers": [16], "steps": 200, "learning_rate": 0.01}
    content = {
        "features": ["x", "y"],
        "processes": {name: {"files": own, "weight": "weights"} for name, own in tables.items()},
        "regions": {
            "high": {"kind": "unbinned", "select": "y > 0"},
            "low": {"kind": "counting", "select": "y <= 0"},
        },
        "parameters": {
            "mu": {"kind": "poi", "processes": ["signal"]},
            "nu": {"kind": "shape", "shift": {"x": "x + 0.02 * nu"}},
        },
        "training": {"classifier": quick, "shapes": quick},
    }
    return zgollum.train(content, progress=False), pd.concat(tables.values(), ignore_index=True)


def prepare(job):
    """Write the model, and pseudo-experiments in which each row comes Poisson(weight) times."""
    folder, (model, table) = Path(job["folder"]), generated(job) if job["rows"] else published(job)
    model.save(folder / "model.zg")
    weights, rng, rows = table.pop("weights"), np.random.default_rng(job["seed"]), {}
    (folder / "columns.json").write_text(json.dumps(list(table)))
    for name, size in job["sizes"].items():
        index = rng.permutation(np.repeat(np.arange(len(table)), rng.poisson(size * weights)))
        np.save(folder / f"{name}.npy", np.take(table.to_numpy().T, index, axis=1))
        rows[name] = len(index)
    if job["keep"]:
        Path(job["keep"]).mkdir(exist_ok=True)
        model.save(Path(job["keep"], "model.zg"))
        read_events(folder).to_parquet(Path(job["keep"], "data.parquet"), use_dictionary=False)
    return rows


def load(job):
    """Return the model, and a function that puts its parameters back to nominal."""
    model = zgollum.load(Path(job["folder"], "model.zg"))
    nominal = [(p, float(p.value())) for p in model.parameters.values()]
    return model, lambda: [parameter.set_value(value) for parameter, value in nominal]


def whole(model, events):
    result = zgollum.fit(model.loss(events))
    if not result.converged:
        raise RuntimeError("the fit failed, so its time means nothing")
    return result


def cold(job):
    whole(load(job)[0], read_events(job["folder"]))
    return {"first": time.time(), "peak": peak_megabytes()}


def tuned(job):
    (model, reset), events, repeats = load(job), read_events(job["folder"]), job["repeats"]
    loss, newton = model.loss(events), zgollum.Newton()
    works = {
        "whole": lambda: whole(model, events),
        "loss": lambda: model.loss(events),
        "fit": lambda: zgollum.fit(loss, intervals=[]),
        "newton": lambda: newton.minimize(loss),
    }
    figures = {name: timed(work, repeats + 1, reset)[0][1:] for name, work in works.items()}
    # As GOLLUM's scan, this one follows a fit.
    result = whole(model, events)
    seconds, scan = timed(lambda: zgollum.scan(loss, "mu", GRID), repeats + 1)
    found = {"mu": result.parameters["mu"].value, "u_min": result.u_min, "q": list(scan.q)}
    return {**figures, **found, "scan": seconds[1:]}


def stock(job):
    zfit = quiet_import("zfit")
    (model, reset), events = load(job), read_events(job["folder"])
    pdfs, mu, minuit = model.pdfs, model.parameters["mu"], zfit.minimize.Minuit()

    def build():
        data, terms = model.data(events), []
        for kind, binned, constraints in (
            (zfit.loss.ExtendedUnbinnedNLL, False, model.constraints),
            (zfit.loss.ExtendedBinnedNLL, True, None),
        ):
            names = [name for name, pdf in pdfs.items() if pdf.space.is_binned == binned]
            own = [pdfs[name] for name in names], [data[name] for name in names]
            terms.append(kind(*own, constraints=constraints))
        # zfit adds only losses of one kind.
        return zfit.loss.SimpleLoss(
            lambda _: sum(term.value(full=True) for term in terms),
            list(model.parameters.values()),
            errordef=0.5,
        )

    def scan():
        others = [parameter for parameter in model.parameters.values() if parameter is not mu]
        for value in GRID:
            mu.set_value(value)
            minuit.minimize(loss, others)

    loss = build()
    seconds, result = timed(lambda: minuit.minimize(loss), job["repeats"] + 1, reset)
    figures = {"fit": seconds[1:], "mu": float(result.params[mu]["value"])}
    if repeats := job["slow_repeats"]:
        figures["scan"], _ = timed(scan, repeats)
        figures["whole"], _ = timed(
            lambda: minuit.minimize(build()).errors([mu], method="minuit_minos"), repeats, reset
        )
    return figures


def floor(job, *, distinct=False):
    """Time only the matrix products, in the fastest of several ways to block and thread them."""
    from zgollum._util.parallel import THREADS, single_threaded_blas
    from zgollum.model import content_of

    surrogate = content_of(zgollum.load(Path(job["folder"], "model.zg"))).stored()
    spec, events, work = surrogate.analysis.spec, read_events(job["folder"]), []
    for name, region in surrogate.unbinned.items():
        owners = [*region.ratio.stages, *region.ratio.shapes]
        networks = [n for owner in owners for fold in owner.networks for n in fold]
        networks = {n.fingerprint(): n for n in networks}.values() if distinct else networks
        work.append((spec.regions[name].select, networks))
    work += [(spec.classifiers[n].select, c.networks) for n, c in surrogate.classifiers.items()]
    work = [
        (
            events.query(select)[spec.features].to_numpy(np.float32).T,
            [[np.ascontiguousarray(layer[:, :-1]) for layer in n.layers] for n in networks],
        )
        for select, networks in work
    ]

    def multiply(task):
        for layers in task[1]:
            values = task[0]
            for layer in layers:
                values = layer @ values

    def on_our_threads(tasks):
        with single_threaded_blas():
            THREADS.map(multiply, tasks)

    ways = {}
    for size in (256, 512, 1024, 4096):
        tasks = [
            (np.ascontiguousarray(features[:, start : start + size]), networks)
            for features, networks in work
            for start in range(0, features.shape[1], size)
        ]
        ways[f"blocks of {size}"] = partial(on_our_threads, tasks)
    # Last, since the threads of BLAS keep spinning for a while.
    ways["the threads of BLAS"] = lambda: list(map(multiply, tasks))
    times = {name: timed(way, job["repeats"] + 1)[0][1:] for name, way in ways.items()}
    way = min(times, key=lambda name: np.median(times[name]))
    flop = sum(2 * x.shape[1] * m.size for x, networks in work for n in networks for m in n)
    return {"whole": times[way], "way": way, "flop": flop}


def distinct(job):
    """The published model lends some networks to several processes. Here each counts once."""
    return floor(job, distinct=True)


def resident_megabytes():
    statm = Path("/proc/self/statm")
    if not statm.exists():
        return peak_megabytes()
    return int(statm.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def scaling(job):
    model, reset = load(job)
    whole(model, read_events(job["folder"], "small"))
    base, events = resident_megabytes(), read_events(job["folder"], job["events"])
    seconds, _ = timed(lambda: whole(model, events), job["repeats"] + 1, reset)
    return {"whole": seconds[1:], "peak": peak_megabytes(), "base": base}


def losses(job):
    (model, reset), events = load(job), read_events(job["folder"])
    rng, resident = np.random.default_rng(job["seed"]), []
    for _ in range(job["losses"]):
        reset()
        # Each data set has a size of its own, as pseudo-experiments do.
        whole(model, events.iloc[rng.integers(len(events) // 100) :])
        resident.append(resident_megabytes())
    gc.collect()
    alive = sum(type(item) is zgollum.Loss for item in gc.get_objects())
    return {"resident": resident, "alive": alive}


if __name__ == "__main__":
    # These events pull nu_met to its bound, which every fit would say.
    warnings.simplefilter("ignore", zgollum.errors.ZgollumWarning)
    serve({f.__name__: f for f in (prepare, cold, tuned, stock, floor, distinct, scaling, losses)})
