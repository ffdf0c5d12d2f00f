"""HistFactory's conventions, against workspaces that are written here for pyhf."""

import shutil
from pathlib import Path

import inside
import numpy as np
import pyhf
import pytest

import zgollum
from zgollum.interop import to_pyhf

pytestmark = pytest.mark.filterwarnings(
    "ignore:jsonschema.RefResolver:DeprecationWarning",
    "ignore::zgollum.errors.ExtrapolationWarning",
    "ignore::zgollum.errors.SimulationWarning",
)
EXAMPLE = Path(__file__).parents[2] / "examples" / "cabinetry_tutorial.yaml"
PROCESSES, REGIONS = ("sig", "one", "two"), ("a", "b")


class Random:
    """An analysis with every kind of modifier, in our keys and as pyhf's modifiers."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.region = np.repeat([0, 1], rng.integers(2, 6, 2))
        self.nominal = {p: rng.uniform(5, 60, len(self.region)) for p in PROCESSES}
        self.tables = {p: self.table(self.nominal[p]) for p in PROCESSES}
        self.modifiers = {(r, p): [] for r in REGIONS for p in PROCESSES}
        self.parameters = {}
        self.rate("mu", {"kind": "poi"}, ["sig"], REGIONS)
        self.rate("k", {"kind": "free", "regions": ["b"]}, ["two"], ["b"])
        self.rate("lumi", {"kind": "lognormal", "size": 0.04}, PROCESSES, REGIONS, (1 / 1.04, 1.04))
        self.shape("both", {"one": "weights", "two": "weights"}, (-1, 1))
        self.shape("mirrored", {"one": "files"}, (rng.choice([-1, 1]),), symmetrise="linear")
        self.shape("averaged", {"sig": "files"}, (-1, 1), symmetrise="linear", regions=["a"])
        self.shape("mixed", {"sig": "weights", "one": "files", "two": "size"}, (-1, 1))
        self.shape("pure", {"two": "weights"}, (-1, 1), effect="shape")
        self.shape("flat", {"one": "weights"}, (-1, 1), effect="rate")
        self.shape("apart", {"two": "weights"}, (-1, 1), decorrelate="region")
        self.shape("scale", {"one": "envelope"}, (1, 2, 3))

    def table(self, yields):
        x = np.arange(len(yields)) + 0.5
        return {
            "x": np.repeat(x, 20),
            "r": np.repeat(self.region, 20),
            "w": np.repeat(yields, 20) / 20,
        }

    def add(self, region, process, name, kind, data=None):
        self.modifiers[region, process].append({"name": name, "type": kind, "data": data})

    def rate(self, name, keys, processes, regions, factors=None):
        self.parameters[name] = {**keys, "processes": list(processes)}
        for key in ((r, p) for r in regions for p in processes):
            data = factors and {"lo": factors[0], "hi": factors[1]}
            self.add(
                *key, name + "_" * (name == "lumi"), "normsys" if factors else "normfactor", data
            )

    def shape(self, name, sources, values, **keys):
        declared = self.parameters[name] = {
            "kind": "shape",
            "interpolation": "histfactory",
            "processes": list(sources),
            **keys,
        }
        for process, source in sources.items():
            nominal = self.nominal[process]
            if source == "size":
                declared["size"] = {process: {"down": -0.1, "up": 0.07}}
                for region in REGIONS:
                    self.add(region, process, name, "normsys", {"lo": 0.9, "hi": 1.07})
                continue
            varied = {int(v): nominal * self.rng.uniform(0.85, 1.2, len(nominal)) for v in values}
            for value, yields in varied.items():
                column = f"{name}{value + 1}"
                self.tables[process][column] = self.table(yields)["w"]
                if source == "envelope":
                    declared.setdefault(source, []).append(column)
                else:
                    own = column if source == "weights" else {"files": self.table(yields)}
                    declared.setdefault(source, {}).setdefault(value, {})[process] = own
            if source == "envelope":
                every = [nominal, *varied.values()]
                varied = {-1: np.min(every, axis=0), 1: np.max(every, axis=0)}
            for value, yields in varied.items():
                change = yields.sum() / nominal.sum()
                varied[value] = {"shape": yields / change, "rate": nominal * change}.get(
                    keys.get("effect"), yields
                )
            for region in keys.get("regions", REGIONS):
                own = self.region == REGIONS.index(region)
                label = f"{name}_{region}" if "decorrelate" in keys else name
                self.histosys(
                    region,
                    process,
                    label,
                    nominal[own],
                    {v: y[own] for v, y in varied.items()},
                    keys,
                )

    def histosys(self, region, process, name, nominal, varied, keys):
        norm = {v: y.sum() / nominal.sum() for v, y in varied.items()}
        shape = {v: y / norm[v] for v, y in varied.items()}
        for sides, centre in ((norm, 1), (shape, nominal)) if "symmetrise" in keys else ():
            step = sum(v * (own - centre) for v, own in sides.items()) / len(sides)
            sides |= {v: centre + v * step for v in (-1, 1)}
        self.add(region, process, name, "normsys", {"lo": norm[-1], "hi": norm[1]})
        self.add(
            region,
            process,
            name,
            "histosys",
            {"lo_data": shape[-1].tolist(), "hi_data": shape[1].tolist()},
        )

    def ours(self):
        edges = [np.flatnonzero(self.region == i) for i in range(2)]
        regions = {
            name: {
                "kind": "binned",
                "select": f"r == {i}",
                "observable": "x",
                "bins": [*edges[i].tolist(), int(edges[i][-1]) + 1],
            }
            for i, name in enumerate(REGIONS)
        }
        processes = {p: {"files": table, "weight": "w"} for p, table in self.tables.items()}
        return zgollum.train(
            {"processes": processes, "regions": regions, "parameters": self.parameters},
            progress=False,
        )

    def theirs(self):
        def sample(i, p):
            return {
                "name": p,
                "data": self.nominal[p][self.region == i].tolist(),
                "modifiers": self.modifiers[REGIONS[i], p],
            }

        channels = [
            {"name": r, "samples": [sample(i, p) for p in PROCESSES]} for i, r in enumerate(REGIONS)
        ]
        return pyhf.Model({"channels": channels}, poi_name="mu")


@pytest.mark.parametrize("seed", range(5))
def test_random_analyses_agree_with_pyhf_and_export_to_it(seed, tmp_path):
    case = Random(seed)
    case.ours().save(tmp_path / "model.zg")
    model, pdf, rng = zgollum.load(tmp_path / "model.zg"), case.theirs(), case.rng
    counts = rng.poisson(sum(case.nominal.values())) * 1.0
    loss = model.loss({"x": np.arange(len(counts)) + 0.5, "r": case.region, "n": counts}, "n")
    workspace = pyhf.Workspace(to_pyhf(loss))
    exported, data = workspace.model(), [*counts, *pdf.config.auxdata]
    found = []
    for _ in range(6):
        values = {name: rng.normal(0, 1.2) for name in pdf.config.par_order}
        values |= {"mu": rng.uniform(0.5, 2), "k": rng.uniform(0.5, 2)}
        ours = inside.evaluate(loss, {name.rstrip("_"): value for name, value in values.items()})
        theirs = (
            -own.logpdf([values[name] for name in own.config.par_order], seen)[0]
            for own, seen in ((pdf, data), (exported, workspace.data(exported)))
        )
        found.append([ours.value, *theirs])
    differences = np.diff(found, axis=0)
    np.testing.assert_allclose(differences[:, 1:], differences[:, [0, 0]], atol=1e-7)
    best = pyhf.infer.mle.fit(data, pdf, tolerance=1e-10)[pdf.config.poi_index]
    assert zgollum.fit(loss).values["mu"] == pytest.approx(best, abs=2e-3)


@pytest.mark.parametrize("joint", [False, True])
def test_its_derivatives_are_those_of_its_values(joint):
    case = Random(7)
    loss = case.ours().asimov({"mu": 1.4, "both": 0.6}, simulation_uncertainty=joint)
    likelihood = inside.likelihood_of(loss)
    theta = likelihood.nominal + case.rng.uniform(-0.9, 1.6, len(likelihood.names))
    found = likelihood.function(theta)
    for i, step in enumerate(1e-5 * np.eye(len(theta))):
        up, down = (likelihood.function(theta + sign * step) for sign in (1, -1))
        assert found.gradient[i] == pytest.approx((up.value - down.value) / 2e-5, abs=1e-5)
        np.testing.assert_allclose(
            found.hessian[i], (up.gradient - down.gradient) / 2e-5, rtol=1e-5, atol=1e-5
        )


def test_stock_zfit_losses_follow_it(zfit):
    case = Random(8)
    loss = (model := case.ours()).asimov({"mu": 1.4})
    stock = zfit.loss.ExtendedBinnedNLL(loss.model, loss.data, constraints=loss.constraints)
    found = []
    for _ in range(3):
        for parameter in model.parameters.values():
            parameter.set_value(case.rng.uniform(0.2, 1.6))
        found.append([float(loss.value()), float(stock.value(full=True))])
    np.testing.assert_allclose(*np.diff(found, axis=0).T, atol=1e-6)


@pytest.mark.parametrize(
    ("joint", "mu", "down", "up", "z", "limit"),
    [(True, 1.594, 0.987, 0.939, 1.656, 3.110), (False, 1.770, 0.924, 0.867, 1.979, 3.170)],
)
def test_the_cabinetry_tutorial(reference_data, tmp_path, joint, mu, down, up, z, limit):
    for path in (reference_data / "cabinetry_tutorial").glob("*.root"):
        (tmp_path / path.name).symlink_to(path)
    model = zgollum.train(shutil.copy(EXAMPLE, tmp_path), progress=False)
    loss, options = model.loss(simulation_uncertainty=joint), {"simulation_uncertainty": joint}
    found = zgollum.fit(loss).parameters["mu"]
    assert [found.value, *found.interval] == pytest.approx([mu, mu - down, mu + up], abs=0.03)
    assert zgollum.significance(loss, **options).z == pytest.approx(z, abs=0.03)
    assert zgollum.limit(loss, **options).observed == pytest.approx(limit, rel=0.03)
