import csv
import json
import runpy
import zipfile
from pathlib import Path

import jsonschema
import pytest

from zgollum import fair_huc
from zgollum.language.yaml_file import read_yaml

ROOT = Path(__file__).parents[1]
SCHEMAS = ROOT / "data_schemas"


def validate(content, name):
    jsonschema.validate(json.loads(json.dumps(content)), json.loads((SCHEMAS / name).read_text()))


def test_the_schemas_are_those_of_the_code():
    stored = {path.name: json.loads(path.read_text()) for path in SCHEMAS.glob("*.json")}
    assert stored == runpy.run_path(str(SCHEMAS / "generate.py"))["schemas"]()


def test_an_editor_can_describe_every_key():
    schema = json.loads((SCHEMAS / "analysis.json").read_text())
    blocks = {"Analysis": schema, **schema["$defs"]}
    keys = {(name, key): own for name in blocks for key, own in blocks[name]["properties"].items()}
    assert [key for key, own in keys.items() if not own.get("description")] == []


def test_analyses_and_models_follow_their_schemas(study):
    for path in (study / "analysis.yaml", *(ROOT / "examples").glob("*.yaml")):
        validate(read_yaml(path), "analysis.json")
    validate(fair_huc.analysis("events.parquet"), "analysis.json")
    with zipfile.ZipFile(study / "model.zg") as archive:
        validate(json.loads(archive.read("manifest.json")), "model_manifest.json")
    with pytest.raises(jsonschema.ValidationError):
        validate({**read_yaml(study / "analysis.yaml"), "feature": []}, "analysis.json")


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests" / "fixtures").glob("*/results/*.json")), ids=lambda p: p.stem
)
def test_results_follow_their_schemas(path):
    content = json.loads(path.read_text())
    validate(content, f"result_{content['kind']}.json")


def test_the_column_table_lists_the_challenges_layout():
    with (SCHEMAS / "challenge_columns.csv").open() as file:
        names = [row["column"] for row in csv.DictReader(file)]
    assert names == [*fair_huc.FEATURES, "weights", "labels", "detailed_labels"]
