"""The importer on a miniature model in GOLLUM's format, against a direct evaluation of it."""

import pickle
import shutil
import sys
from argparse import Namespace
from itertools import pairwise

import inside
import numpy as np
import pytest
import yaml
from scipy.interpolate import NdBSpline
from scipy.special import softmax

import zgollum
from zgollum import fair_huc
from zgollum._util.backends import quiet_import
from zgollum.cli import main
from zgollum.errors import AnalysisError, ModelError
from zgollum.interop.gollum import import_gollum

PROCESSES = ["htautau", "ztautau", "ttbar", "diboson"]
NUISANCES = ["nu_tes", "nu_jes", "nu_met"]
LINEAR = [(name,) for name in NUISANCES]
# Not in zgollum's order, and without the square of nu_met.
TERMS = [("nu_tes",) * 2, *LINEAR[::-1], ("nu_met", "nu_jes"), ("nu_jes",) * 2]
YIELDS = [20.0, 400.0, 150.0, 30.0]
SIZES = {"alpha_bkg": 0.002, "alpha_tt": 0.03, "alpha_diboson": 0.2}
CONFIG = "configs/config_submission.yaml"
WEIGHTS = "model/layer_with_weights-{}/{}/.ATTRIBUTES/VARIABLE_VALUE"


def write_pickle(path, content, name="ML.PNN.PNN.PNN"):
    """Write it with each Namespace as an instance of the class `name`."""
    named = "\n".join(name.rsplit(".", 1)).encode()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(pickle.dumps(content, protocol=3).replace(b"argparse\nNamespace", named))


def write_checkpoint(folder, variables):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "checkpoint").write_text('model_checkpoint_path: "7"\n')
    quiet_import("tensorflow").raw_ops.SaveV2(
        prefix=str(folder / "7"),
        tensor_names=list(variables),
        shape_and_slices=[""] * len(variables),
        tensors=list(variables.values()),
    )


class Miniature:
    """Writes random parts in GOLLUM's format, and keeps each as a function."""

    def __init__(self, root, events):
        self.root, self.events, self.rng = root, events, np.random.default_rng(0)
        self.means, self.variances = events.mean().to_numpy(), events.var().to_numpy()
        signal = "lowMT_VBFJet"
        self.config = {"CSI": {"use": True}, "Parameters": SIZES, "Selections": [signal]}
        self.config["MultiClassifier"] = {
            signal: {
                "module": "TFMC",
                "model_path": "g",
                "calibration": "tables.pkl",
                "calibration_module": "MultiClassCalibration",
            }
        }
        self.balanced, self.mva = self.classifier("g"), self.classifier("mva")
        self.tables = [np.sort(self.rng.uniform(0.001, 0.99, (2, 9))) for _ in PROCESSES]
        tables = [Namespace(X_thresholds_=x, y_thresholds_=y) for x, y in self.tables]
        write_pickle(root / "tables.pkl", tables, "sklearn.isotonic.IsotonicRegression")
        self.shapes = [self.parametric(p, LINEAR if p == "ttbar" else TERMS) for p in PROCESSES]
        self.icps = [self.icp(f"{p}.pkl", LINEAR if p == "diboson" else TERMS) for p in PROCESSES]
        self.csis = [self.csi(signal, p, n) for p, n in zip(PROCESSES, YIELDS, strict=True)]
        for p in PROCESSES:
            self.config[p] = {signal: {"module": "PNN", "model_path": p, "icp_file": f"{p}.pkl"}}
        sums = Namespace(weight_sums=dict(enumerate(np.array(YIELDS))))
        write_pickle(root / "ic.pkl", sums, "ML.IC.IC.InclusiveCrosssection")
        counted = {"IC": "ic.pkl", "ICP": {p: f"{p}.pkl" for p in PROCESSES}}
        cut = {**counted, "preselection": "highMT_noVBFJet", "module": "TFMC", "model_path": "mva"}
        self.config["Poisson"] = {
            "soft": {**counted, "preselection": "lowMT_noVBFJet_ptH0to100"},
            "top": {**cut, "mva_selection": [["ttbar", 0.25, 100]]},
            "rest": {**cut, "mva_selection": [["ttbar", -100, 0.25], ["diboson", 0.2, 100]]},
            "unused": {"ignore": True},
        }
        (root / CONFIG).parent.mkdir()
        (root / CONFIG).write_text(yaml.safe_dump(self.config))

    def network(self, path, outputs, size):
        variables, values = {}, (self.events.to_numpy() - self.means) / np.sqrt(self.variances)
        for i, shape in enumerate(pairwise([28, 6, 5, outputs])):
            kernel, bias = (self.rng.normal(0, size, s).astype("f4") for s in (shape, shape[1]))
            variables |= {WEIGHTS.format(i, "kernel"): kernel, WEIGHTS.format(i, "bias"): bias}
            values = (np.maximum(values, 0) if i else values) @ kernel + bias
        write_checkpoint(self.root / path, {**variables, "optimizer/_iterations": np.int64(7)})
        return values

    def classifier(self, path):
        content = "ML.configs.tfmc_2_reg", self.means, self.variances, dict(enumerate(YIELDS))
        write_pickle(self.root / path / "config.pkl", content)
        return softmax(self.network(path, 4, 0.3), axis=1)

    def parametric(self, path, terms):
        content = Namespace(config_name="configs.pnn_quad_tes_jes_met", combinations=terms)
        content.feature_means, content.feature_variances = self.means, self.variances
        write_pickle(self.root / path / "config.pkl", content)
        return polynomial(self.network(path, len(terms), 0.05), terms)

    def icp(self, path, terms):
        content = Namespace(combinations=terms, parameters=NUISANCES)
        content.DeltaA = self.rng.normal(0, 0.01, len(terms))
        content.base_points = np.mgrid[-1:2, -2:3:2, 0:3].reshape(3, -1).T
        write_pickle(self.root / path, content, "ML.ICP.ICP.InclusiveCrosssectionParametrization")
        return polynomial(content.DeltaA, terms)

    def csi(self, region, process, nominal):
        knots = tuple(
            np.array([low] * 4 + [1.0] + [high] * 4) for low, high in [(-10, 10)] * 2 + [(0, 5)]
        )
        spline = Namespace(
            t=knots, c=np.asfortranarray(self.rng.normal(size=(5, 5, 5))), k=(3, 3, 3)
        )
        path = self.root / f"data/tmp_data/CSI_{region}_{process}_TrainingData.pkl"
        content = Namespace(_spline=spline), np.float64(nominal)
        write_pickle(path, content, "scipy.interpolate._rgi.RegularGridInterpolator")
        return NdBSpline(spline.t, np.ascontiguousarray(spline.c), spline.k)

    def u(self, v):
        """The paper's test statistic, term by term."""
        x, at = self.events, [v[name] for name in NUISANCES]
        low = x.DER_mass_transverse_met_lep < 70
        vbf = (x.PRI_jet_leading_pt > 50) & (x.PRI_jet_subleading_pt > 30)
        bkg, tt, vv = ((1 + SIZES[f"alpha_{n}"]) ** v[f"nu_{n}"] for n in ("bkg", "tt", "diboson"))
        rates, icps = (
            np.array([v["mu"], bkg, bkg * tt, bkg * vv]),
            np.exp([f(v) for f in self.icps]),
        )
        raw = self.balanced * YIELDS / (self.balanced @ YIELDS)[:, None]
        g = np.array([np.interp(raw[:, p], *self.tables[p]) for p in range(4)])
        g[1:] *= (1 - g[0]) / g[1:].sum(axis=0)
        ratio = (rates * icps) @ (g * np.exp([f(v) for f in self.shapes]))
        half = rates @ [csi(at) for csi in self.csis] + (rates - 1) @ YIELDS
        half -= np.log(ratio[low & vbf]).sum()
        top, expected = self.mva[:, 2] >= 0.25, (rates * icps) @ YIELDS
        for cut in (low & (x.DER_pt_h < 100), ~low & top, ~low & ~top & (self.mva[:, 3] >= 0.2)):
            assert (cut & ~vbf).any()
            half += expected - sum(YIELDS) - (cut & ~vbf).sum() * np.log(expected / sum(YIELDS))
        return 2 * half + sum(value**2 for name, value in v.items() if name != "mu")


def polynomial(coefficients, terms):
    return lambda v: coefficients @ [np.prod([v[name] for name in term]) for term in terms]


@pytest.fixture(scope="module")
def miniature(tmp_path_factory):
    events = fair_huc.features(fair_huc.simulate(4000, seed=1))
    # Below the threshold, which an imported model must not apply.
    events.loc[events.index[::10], "PRI_had_pt"] = 21.0
    return Miniature(tmp_path_factory.mktemp("gollum"), events)


@pytest.fixture
def folder(miniature, tmp_path):
    return shutil.copytree(miniature.root, tmp_path / "a copy [1]")


def test_the_command_writes_a_model_with_the_same_likelihood(miniature, folder, tmp_path):
    assert main(["import-gollum", str(folder), "-o", str(tmp_path / "model.zg")]) == 0
    model, rng = zgollum.load(tmp_path / "model.zg"), np.random.default_rng(2)
    loss = model.loss(miniature.events)
    for _ in range(10):
        values = {
            name: rng.uniform(0 if name in ("mu", "nu_met") else -3, 3) for name in model.parameters
        }
        assert 2 * float(loss.value(params=values)) == pytest.approx(miniature.u(values), abs=2e-3)
    assert not any(name.partition(".")[0] in ("ML", "data_loader") for name in sys.modules)


def test_names_bounds_and_ranges(miniature):
    model = import_gollum(miniature.root)
    surrogate = inside.surrogate(model)
    assert {name: p.limits for name, p in surrogate.analysis.spec.parameters.items()} == {
        **dict.fromkeys(["nu_bkg", "nu_tt", "nu_tes", "nu_jes"], (-10, 10)),
        **{"mu": (0, np.inf), "nu_diboson": (-4, 4), "nu_met": (0, 5)},
    }
    assert surrogate.trained_ranges == {"nu_tes": (-1, 1), "nu_jes": (-2, 2), "nu_met": (0, 2)}
    assert set(model.analysis["regions"]) == {"lowMT_VBFJet", "soft", "top", "rest"}
    assert len(surrogate.classifiers) == 1


def test_what_needs_reference_events_says_how_to_attach_them(miniature):
    model = import_gollum(miniature.root)
    for work in (model.asimov, model.toy, lambda: model.loss(miniature.events, binned=True)):
        with pytest.raises(ModelError, match="zgollum attach MODEL"):
            work()


def test_its_analysis_cannot_shift_events_since_their_features_are_stored(miniature):
    model = import_gollum(miniature.root)
    content = model.analysis
    for name, process in content["processes"].items():
        process["files"] = miniature.events.assign(weights=1.0, detailed_labels=name)
    with pytest.raises(AnalysisError, match="cannot shift events by nu_tes: it was imported"):
        model.asimov({"nu_tes": 1}, simulation=content)
    with pytest.raises(AnalysisError, match="it was imported"):
        zgollum.train(content, progress=False)


def test_attached_events_that_cannot_match_the_model_are_reported(miniature):
    # These yields are random, so no events can have them.
    model, analysis = import_gollum(miniature.root), fair_huc.analysis(fair_huc.simulate(3000))
    with pytest.warns(zgollum.errors.SimulationWarning) as caught:
        attached = zgollum.attach(model, analysis, progress=False)
    assert "unlike the model in lowMT_VBFJet" in str(caught[0].message)
    assert "from its truth" in str(caught[-1].message)
    # The thresholds of the attached analysis do not reach observed data.
    assert attached.evaluate(miniature.events).equals(model.evaluate(miniature.events))


def test_a_pickle_with_another_global_is_refused_and_not_run(folder, tmp_path, capsys):
    marker = tmp_path / "made"
    (folder / "ic.pkl").write_bytes(f"cos\nmkdir\n(V{marker.as_posix()}\ntR.".encode())
    assert main(["import-gollum", str(folder), "-o", str(tmp_path / "model.zg")]) == 2
    assert "ic.pkl: it names the global 'os.mkdir'" in capsys.readouterr().err
    assert not marker.exists() and not (tmp_path / "model.zg").exists()


def editing(old, new):
    return lambda path: path.write_bytes(path.read_bytes().replace(old, new))


def truncate(path):
    path.write_bytes(path.read_bytes()[:60])


def layers(**shapes):
    variables = {WEIGHTS.format(0, name): np.ones(shape, "f4") for name, shape in shapes.items()}
    return lambda path: write_checkpoint(path, variables)


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("g/config.pkl", editing(b"tfmc_2_reg", b"tfmc_leaky"), "layout 'ML.configs.tfmc_leaky'"),
        ("g", layers(gamma=28, beta=28), "g: the network layout is not known: .*0/beta"),
        ("g", layers(kernel=(27, 4), bias=4), r"0/kernel.* has the shape \(27, 4\)"),
        ("ttbar", layers(kernel=(28, 4), bias=4), "ttbar: the network has 4 outputs, not 3"),
        ("g/7.index", truncate, "g: the checkpoint '7' is damaged"),
        ("g/7.data-00000-of-00001", truncate, "g: the checkpoint '7' is damaged"),
        ("tables.pkl", truncate, "tables.pkl: it is damaged"),
        ("tables.pkl", lambda path: path.unlink(), "tables.pkl: there is no such file"),
        ("ttbar.pkl", editing(b"f8", b"O8"), "ttbar.pkl: it holds an array of type '<O8'"),
        ("ttbar.pkl", editing(b"nu_jes", b"nu_pdf"), "ttbar.pkl: its parameters are .*nu_pdf"),
        (CONFIG, editing(b"ptH0to100", b"ptH7"), "yaml: the cut 'ptH7'"),
        (CONFIG, editing(b"TFMC", b"XGBMC"), "yaml: the module 'XGBMC' is not known"),
        (CONFIG, editing(b"alpha_tt", b"alpha_t"), "yaml: the entry 'alpha_tt' is missing"),
        (CONFIG, lambda path: path.unlink(), "top folder of a complete GOLLUM checkout"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(folder, file, damage, message):
    damage(folder / file)
    with pytest.raises(ModelError, match=message):
        import_gollum(folder)
