"""Yields at the base points, against direct sums. Binned regions train without TensorFlow."""

import inside
import numpy as np
import pandas as pd
import pytest
import yaml

import zgollum
from zgollum.analysis.resolved import Analysis
from zgollum.errors import AnalysisError, DataError, DataWarning, SimulationWarning
from zgollum.events.readers import Reader
from zgollum.events.stream import EventStream
from zgollum.training.yields import counts as census

pytestmark = pytest.mark.usefixtures("unshrunk")
EDGES = [0, 20, 40, 80]


def table(seed, scale=30, size=3000):
    rng = np.random.default_rng(seed)
    columns = {"pt": rng.exponential(scale, size), "z": rng.random(size), "unused": 0}
    return pd.DataFrame({**columns, "w": rng.normal(1, 0.7, size)})


EVENTS = table(0)


def analysis(files=EVENTS, nu=None, process=None, **top):
    return {
        "processes": {"p": process or {"files": files, "weight": "w"}},
        "define": {"half": "pt / 2"},
        "select": "(pt > 5) & (z > 0.1)",
        "regions": {
            "low": {"kind": "binned", "select": "half < 40", "observable": "pt", "bins": EDGES},
            "high": {"kind": "counting", "select": "half >= 40"},
        },
        "parameters": {
            "mu": {"kind": "poi", "processes": "p"},
            **({"nu": {"kind": "shape", **nu}} if nu else {}),
        },
        **top,
    }


def direct(events, factor=1, weight=None):
    pt, weight = events.pt * factor, events.w if weight is None else weight
    return np.histogram(pt, [*EDGES, 1e9], weights=weight * ((pt > 5) & (events.z > 0.1)))[0]


def predicted(model, **values):
    if isinstance(model, dict):
        model = zgollum.train(model, progress=False)
    prediction = inside.prediction(model)
    theta = prediction.parameters.point(values)
    return np.concatenate([prediction.bin_yields(b, theta)[0] for b in prediction.bins().values()])


def in_place(events, nu):
    events["pt"] *= 1 + 0.1 * nu
    return {"pt": events["pt"]}


SHIFT = {"pt": "pt * (1 + 0.1 * nu)"}
MODULE = (
    "def size():\n    return %s\ndef up(e, nu):\n    return {'pt': e['pt'] * (1 + size() * nu)}"
)


@pytest.mark.parametrize("form", ["expression", "callable", "file"])
def test_shifted_events_migrate_across_cuts_bins_and_regions(form, tmp_path):
    (tmp_path / "shifts.py").write_text(MODULE % 0.1)
    shift = {"expression": SHIFT, "callable": in_place, "file": f"{tmp_path}/shifts.py:up"}[form]
    model = zgollum.train(analysis(nu={"shift": shift, "base_points": [-1, 2]}), progress=False)
    for nu in (-1, 0, 2):
        np.testing.assert_allclose(predicted(model, nu=nu), direct(EVENTS, 1 + 0.1 * nu), 1e-12)


def test_the_polynomial_is_the_least_squares_one():
    points = np.array([-3, -2, -1, 1, 2, 3])
    logs = [np.log(direct(EVENTS, 1 + 0.1 * nu) / direct(EVENTS)) for nu in points]
    linear, square = np.linalg.lstsq(np.c_[points, points**2], logs, rcond=None)[0]
    expected = direct(EVENTS) * np.exp(0.5 * linear + 0.25 * square)
    np.testing.assert_allclose(predicted(analysis(nu={"shift": SHIFT}), nu=0.5), expected, 1e-12)


def test_a_mixed_term_joins_a_shift_and_a_weight():
    points = [{"nu": 1}, {"nu": -1}, {"k": 1}, {"k": -1}, {"nu": 1, "k": 1}]
    content = analysis(nu={"shift": SHIFT})
    content["groups"] = {"g": {"parameters": ["nu", "k"], "base_points": points}}
    weights = {-1: "w * 0.9", 1: "nominal_weight * (1 + pt / 200)"}
    content["parameters"]["k"] = {"kind": "shape", "weights": weights}
    expected = direct(EVENTS, 1.1, EVENTS.w * (1 + 1.1 * EVENTS.pt / 200))
    np.testing.assert_allclose(predicted(content, nu=1, k=1), expected, 1e-12)


def test_joint_base_points_that_processes_see_differently():
    points = [{"nu": 1, "k": 1}, {"nu": 1, "k": -1}]
    content = analysis(nu={"shift": SHIFT})
    content["processes"]["q"] = {"files": table(1), "weight": "w"}
    content["parameters"]["k"] = {"kind": "shape", "processes": "p", "shift": {"z": "z + k / 50"}}
    content["groups"] = {"g": {"parameters": ["nu", "k"], "order": 1, "base_points": points}}
    expected = direct(EVENTS.assign(z=EVENTS.z + 0.02), 1.1)
    np.testing.assert_allclose(predicted(content, nu=1, k=1), expected, 1e-12)


def test_other_files_keep_the_weight_and_have_their_own_normalisation():
    other = table(1, scale=33, size=2000)
    process = {"files": EVENTS, "weight": "w", "cross_section": 5}
    content = analysis(
        nu={"files": {1: other}, "independent": False}, process=process, luminosity=100
    )
    for nu, events in ((0, EVENTS), (1, other)):
        np.testing.assert_allclose(predicted(content, nu=nu), 500 * direct(events) / events.w.sum())


@pytest.mark.parametrize("total", [4000, 4000.0, "4e3", "z"])
def test_a_given_sum_of_weights(total):
    process = {"files": EVENTS, "weight": "w", "cross_section": 5, "sum_of_weights": total}
    expected = 500 * direct(EVENTS) / (EVENTS.z.sum() if total == "z" else 4000)
    np.testing.assert_allclose(predicted(analysis(process=process, luminosity=100)), expected)


def test_samples_have_their_own_selections_weights_and_variation():
    other = table(1)
    samples = [
        {"files": EVENTS, "vary": False},
        {"files": other, "weight": "-0.2 * w", "select": "z < 0.5"},
    ]
    nu = {"shift": SHIFT, "base_points": [1]}
    content = analysis(nu=nu, process={"samples": samples, "weight": 0.8})
    expected = 0.8 * (direct(EVENTS, weight=1) - 0.2 * direct(other[other.z < 0.5], 1.1))
    np.testing.assert_allclose(predicted(content, nu=1), expected)


def test_a_shift_moves_the_stored_column_below_its_replacement():
    content = analysis(nu={"shift": {"pt": "pt + 3 * nu"}, "base_points": [1]})
    content["define"] = {"pt": "2 * pt", "half": "pt / 2"}
    np.testing.assert_allclose(predicted(content, nu=1), direct(EVENTS.assign(pt=EVENTS.pt + 3), 2))


def test_deep_expressions_under_a_deep_shift():
    deep = " + 0" * 190
    content = analysis(nu={"shift": {"pt": SHIFT["pt"] + deep}, "base_points": [1]})
    content["define"] = {"half": "pt / 2" + deep}
    np.testing.assert_allclose(predicted(content, nu=1), direct(EVENTS, 1.1))


def test_chunks_and_parts_change_nothing_even_with_smearing():
    nu = {"shift": {"pt": "pt * exp(0.1 * nu * normal(0))"}, "even": True, "base_points": [-2, 2]}
    sums = []
    for size, count in ((100_000, 1), (317, 1), (317, 2), (500, 5)):
        stream = EventStream(Analysis.read(analysis([EVENTS, table(1)], nu, chunk_size=size)))
        regions = list(stream.analysis.regions.values())
        parts = [census.tally(stream, "p", regions, (i, count)) for i in range(count)]
        sums.append(sum(part.sums["low"] for part in parts))
    assert np.abs(sums[0][1] - sums[0][0]).max() > 1
    np.testing.assert_allclose(sums, [sums[0]] * 4, 1e-12)


def test_split_files_in_a_folder_whose_name_looks_like_a_glob(tmp_path):
    folder = tmp_path / "run[12]"
    for where, events in ((folder, EVENTS), (tmp_path / "run1", table(5))):
        where.mkdir()
        for number, rows in enumerate([slice(7), slice(0), slice(7, None)]):
            events[rows].to_parquet(where / f"part{number}.parquet")
    nu = {"weights": {-1: "w * z", 1: "w * (1 + z)"}}
    (folder / "a.yaml").write_text(yaml.safe_dump(analysis("part*.parquet", nu), sort_keys=False))
    model = zgollum.train(folder / "a.yaml", progress=False)
    again = zgollum.train(model.analysis, progress=False)
    assert again.analysis == model.analysis
    for trained in (model, again):
        np.testing.assert_allclose(
            predicted(trained, nu=-1), direct(EVENTS, 1, EVENTS.w * EVENTS.z)
        )


def test_only_the_columns_in_use_are_read(monkeypatch):
    read, chunks = set(), Reader.chunks

    def spy(self, columns, *rest):
        read.update(columns)
        return chunks(self, columns, *rest)

    monkeypatch.setattr(Reader, "chunks", spy)
    content = analysis(nu={"shift": {**SHIFT, "unused": "unused + nu"}})
    content["define"]["idle"] = "absent + unused"
    model = zgollum.train(content, progress=False)
    assert read == {"pt", "z", "w"}
    read.clear()
    model.evaluate(EVENTS)
    assert read == {"pt", "z"}


@pytest.mark.parametrize("column", ["feature", "w_up"])
def test_a_dropped_event_is_dropped_at_every_point(column):
    events = EVENTS.assign(feature=1.0, w_up=2 * EVENTS.w)
    events.loc[::3, column] = np.nan
    content = analysis(events, {"weights": {1: "w_up"}}, features=["feature"], drop_invalid=True)
    content["regions"] = {"all": {"kind": "unbinned"}}
    stream = EventStream(Analysis.read(content))
    found = census.tally(stream, "p", list(stream.analysis.regions.values()))
    np.testing.assert_allclose(found.sums["all"][:, 0], direct(events.dropna()).sum() * np.r_[1, 2])
    lost = len(events[::3].query("pt > 5 and z > 0.1"))
    assert [count for *_, count in found.invalid] == [lost]


def test_what_only_a_shift_makes_invalid_is_counted_once():
    content = analysis(nu={"shift": {"w": "w * sqrt(z - 0.1 * nu)"}})
    lost = len(EVENTS.query("pt > 5 and 0.1 < z < 0.3"))
    with pytest.raises(DataError, match=f"at nu = 3 is NaN or infinite in {lost} event"):
        predicted(content)


def test_events_outside_the_bins_are_announced():
    content = analysis()
    content["regions"]["low"]["bins"] = [20, 40, 80]
    with pytest.warns(DataWarning, match=f"{direct(EVENTS, weight=1)[0]} event.*outside its bins"):
        np.testing.assert_allclose(predicted(content), direct(EVENTS)[1:])


def test_regions_that_overlap_only_after_a_shift_are_refused():
    content = analysis(EVENTS.assign(copy=EVENTS.pt), {"shift": SHIFT})
    content["regions"]["high"]["select"] = "copy >= 80"
    with pytest.raises(AnalysisError, match="regions low and high overlap"):
        predicted(content)


@pytest.mark.parametrize(
    ("shift", "message"),
    [
        ({"ptt": "pt + nu"}, "no column 'ptt'. Did you mean 'pt'"),
        ({"unused": "unused + nu"}, "uses unused, so it has no effect"),
        (lambda e, nu: {"pt": e["pt"], "half": e["pt"]}, "'half' comes from define"),
        (lambda e, nu: {"pt": e["pt"], "Z": e["z"]}, "returns 'Z'.*Did you mean 'z'"),
        (lambda e, nu: {"pt": e["unused"]}, "list it under parameters.nu.columns"),
        (lambda e, nu: {"pt": e["pt"][1:]}, "one pt for each event"),
        (lambda e, nu: None, "must return"),
        (lambda e, nu: 1 / 0, "raised ZeroDivisionError"),
        ("absent.py:up", "cannot load"),
    ],
)
def test_faulty_shifts(shift, message):
    with pytest.raises(AnalysisError, match=f"parameters.nu.shift: .*{message}"):
        predicted(analysis(nu={"shift": shift}))


def test_an_edit_anywhere_in_a_shift_file_is_noticed(tmp_path):
    content, keys = analysis(nu={"shift": f"{tmp_path}/s.py:up", "base_points": [1]}), []
    for size in (0.1, 0.25, 0.1):
        (tmp_path / "s.py").write_text(MODULE % size)
        np.testing.assert_allclose(predicted(content, nu=1), direct(EVENTS, 1 + size))
        keys.append(inside.surrogate(zgollum.train(content, progress=False)).signatures)
    assert keys[0] == keys[2] != keys[1]


def test_a_stored_model_never_imports_a_shift(tmp_path):
    EVENTS.to_parquet(tmp_path / "p.parquet")
    (tmp_path / "s.py").write_text(MODULE % 0.1)
    content = analysis(tmp_path / "p.parquet", {"shift": f"{tmp_path}/s.py:up"})
    zgollum.train(content, progress=False).save(tmp_path / "model.zg")
    (tmp_path / "s.py").write_text("open(__file__ + '.ran', 'w').close()")
    model = zgollum.load(tmp_path / "model.zg")
    assert len(model.evaluate(EVENTS, {"nu": 1})) == direct(EVENTS, weight=1).sum()
    with pytest.raises(AnalysisError, match="a stored model runs no code"):
        model.asimov({"nu": 1}, simulation=True)
    assert not (tmp_path / "s.py.ran").exists()


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_a_large_file_splits_into_many_parts_with_the_same_sums(suffix, tmp_path, monkeypatch):
    path = tmp_path / f"events.{suffix}"
    EVENTS.to_parquet(path, row_group_size=250) if suffix == "parquet" else EVENTS.to_csv(path)
    content = analysis(str(path), {"shift": {"pt": "pt + nu * normal(0)"}}, chunk_size=100)
    whole = inside.surrogate(zgollum.train(content, progress=False)).regions["low"]
    for name in ("_LEAST_PART_BYTES", "_PART_BYTES"):
        monkeypatch.setattr(f"zgollum.events.stream.{name}", 1000)
    assert len(EventStream(Analysis.read(content)).parts("p")) == {"parquet": 12, "csv": 4}[suffix]
    split = inside.surrogate(zgollum.train(content, progress=False)).regions["low"]
    np.testing.assert_allclose(split.nominal[0], direct(EVENTS)[:-1], rtol=1e-12)
    np.testing.assert_allclose(split.variance, whole.variance, rtol=1e-12)
    np.testing.assert_allclose(split.coefficients, whole.coefficients, atol=1e-12)


@pytest.mark.parametrize("weights", [{-1: "0.97", 1: "1.03"}, {1: "1.03"}])
def test_a_ratio_given_in_place_of_a_weight_is_pointed_out(weights):
    process = {"files": EVENTS, "weight": "3.7 * w"}
    content = analysis(nu={"weights": weights}, process=process)
    assert any("nominal_weight * ratio" in note for note in zgollum.check(content).warnings)
    with pytest.warns(SimulationWarning, match=r"nu multiplies the yield of p in \w+ by 0\.[23]"):
        zgollum.train(content, progress=False)
    large = {value: f"nominal_weight * {1.9**value}" for value in weights}
    assert not zgollum.check(analysis(nu={"weights": large}, process=process)).warnings
