import pytest

from zgollum import fair_huc
from zgollum.cli import main
from zgollum.errors import InputError
from zgollum.fair_huc import demo
from zgollum.fair_huc.demo_folder import DemoFolder


def test_a_file_of_the_user_s_is_never_replaced(tmp_path, capsys):
    (tmp_path / "model.zg").write_text("mine")
    assert main(["demo", "-o", str(tmp_path)]) == 2
    assert "model.zg" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert main(["demo", "-o", str(tmp_path / "model.zg")]) == 2
    assert main(["demo", "-o", str(tmp_path / "new"), "--events", "10"]) == 2


def test_an_interrupted_demo_runs_again_until_its_files_are_edited(tmp_path):
    with pytest.raises(KeyboardInterrupt), DemoFolder(tmp_path).writing("analysis.yaml") as path:
        path.write_text("the demo's")
        raise KeyboardInterrupt
    DemoFolder(tmp_path)
    path.write_text("edited")
    with pytest.raises(InputError, match=r"analysis\.yaml is not as the demo left it"):
        DemoFolder(tmp_path)


def test_the_pseudo_experiment_has_the_yield_of_shifted_simulation():
    events = fair_huc.simulate(100_000, seed=5)
    shifts = {name: demo.TRUTH[name] for name in ("nu_tes", "nu_jes", "nu_met")}
    expected = events.weights[fair_huc.features(events, shifts).index].sum()
    nominal = events.weights[fair_huc.features(events).index].sum()
    drawn = len(demo.pseudo_experiment(400_000, seed=2))
    assert drawn == pytest.approx(expected, rel=0.02)
    assert abs(drawn - expected) < abs(drawn - nominal)
