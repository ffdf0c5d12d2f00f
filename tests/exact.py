"""A small analysis whose likelihood is known in closed form.

Each process is a unit Gaussian in (x, y). `shift` moves x of all processes by 0.05 a standard
deviation, and `tilt` reweights `bkg` by exp(0.04 tilt y). z is uniform and only sorts events
into regions.
"""

import numpy as np

MEANS = {"sig": (1.2, 0.8), "bkg": (0.0, 0.0), "top": (-0.5, 1.0)}
YIELDS = {"sig": 300.0, "bkg": 6000.0, "top": 1500.0}
SHIFT, TILT = 0.05, 0.04
SIGNAL_SHARE = 0.7


def events(process, size, rng, negative=0.0):
    """Simulate a process; a share `negative` of the events gets a negative weight."""
    x, y = rng.normal(np.array(MEANS[process])[:, None], 1, (2, size))
    sign = np.where(rng.random(size) < negative, -1.0, 1.0)
    weight = sign * YIELDS[process] / (size * (1 - 2 * negative))
    return {"x": x, "y": y, "z": rng.random(size), "w": weight}


def simulation(size=40_000, seed=0, negative=0.0):
    rng = np.random.default_rng(seed)
    sizes = {"sig": size // 4, "bkg": size, "top": size // 2}
    return {name: events(name, count, rng, negative) for name, count in sizes.items()}


def analysis(files, **training):
    """Return the analysis, for tables or paths by process."""
    return {
        "features": ["x", "y"],
        "processes": {name: {"files": files[name], "weight": "w"} for name in files},
        "regions": {
            "signal": {"kind": "unbinned", "select": f"z < {SIGNAL_SHARE}"},
            "sideband": {
                "kind": "binned",
                "select": f"{SIGNAL_SHARE} <= z < 0.9",
                "observable": "y",
                "bins": [-3, 0, 1, 3],
                "overflow": True,
            },
            "control": {"kind": "counting", "select": "z >= 0.9"},
        },
        "parameters": {
            "mu": {"kind": "poi", "processes": ["sig"], "bounds": [0, 10]},
            "top_rate": {"kind": "free", "processes": ["top"]},
            "lumi": {"kind": "lognormal", "size": 0.025},
            "shift": {"kind": "shape", "shift": {"x": f"x + {SHIFT} * shift"}},
            "tilt": {
                "kind": "shape",
                "processes": ["bkg"],
                "weights": {v: f"w * exp({v * TILT} * y)" for v in (-3, -1, 1, 3)},
            },
        },
        "training": training,
    }


# Settings that train in a few seconds.
QUICK = {
    "classifier": {"layers": [16, 16], "steps": 500, "learning_rate": 0.01},
    "shapes": {"layers": [16], "steps": 300, "learning_rate": 0.01},
}
NOMINAL = {"mu": 1.0, "top_rate": 1.0, "lumi": 0.0, "shift": 0.0, "tilt": 0.0}


def components(values):
    """Return each process's expected events and mean. A tilted Gaussian is a moved one."""
    v = {**NOMINAL, **values}
    rates = {"sig": v["mu"], "bkg": np.exp((TILT * v["tilt"]) ** 2 / 2), "top": v["top_rate"]}
    return [
        (
            YIELDS[name] * rates[name] * 1.025 ** v["lumi"],
            x + SHIFT * v["shift"],
            y + TILT * v["tilt"] * (name == "bkg"),
        )
        for name, (x, y) in MEANS.items()
    ]


def observe(values, rng):
    """Draw a pseudo-experiment from the exact model."""
    parts = [rng.normal([[x], [y]], 1, (2, rng.poisson(n))) for n, x, y in components(values)]
    x, y = np.concatenate(parts, axis=1)
    return {"x": x, "y": y, "z": rng.random(len(x))}


def nll(data, values):
    """Return the exact -ln L of the analysis, up to a constant."""
    from scipy.special import ndtr

    v, parts = {**NOMINAL, **values}, components(values)
    x, y, z = (np.asarray(data[name]) for name in "xyz")
    signal, side = z < SIGNAL_SHARE, (z >= SIGNAL_SHARE) & (z < 0.9)
    density = sum(
        n * np.exp(-((x[signal] - mx) ** 2 + (y[signal] - my) ** 2) / 2) for n, mx, my in parts
    )
    edges = np.array([-np.inf, 0, 1, np.inf])
    bins = sum(n * np.diff(ndtr(edges - my)) for n, _, my in parts)
    total = sum(n for n, _, _ in parts)
    logs = np.log(density).sum() + np.histogram(y[side], edges)[0] @ np.log(bins)
    logs += (z >= 0.9).sum() * np.log(total)
    return total - logs + (v["lumi"] ** 2 + v["shift"] ** 2 + v["tilt"] ** 2) / 2


def fit(data):
    """Return the exact best mu and its profile interval, by Minuit and Minos."""
    from iminuit import Minuit

    minuit = Minuit(
        lambda p: nll(data, dict(zip(NOMINAL, p, strict=True))),
        list(NOMINAL.values()),
        name=list(NOMINAL),
    )
    minuit.errordef, minuit.tol = 0.5, 1e-3
    minuit.limits["mu"], minuit.limits["top_rate"] = (0, 10), (0, None)
    minuit.migrad().minos("mu")
    value, error = minuit.values["mu"], minuit.merrors["mu"]
    return value, (value + error.lower, value + error.upper)
