"""Write the JSON Schemas in this folder from the code's types."""

import json
from pathlib import Path

from zgollum.analysis.spec import Spec
from zgollum.results.base.result import result_types
from zgollum.surrogate.archive import Manifest


def schemas() -> dict[str, dict]:
    types = {"analysis": Spec, "model_manifest": Manifest}
    types |= {f"result_{kind}": result for kind, result in result_types().items()}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {f"{name}.json": dialect | kind.model_json_schema() for name, kind in types.items()}


if __name__ == "__main__":
    for name, schema in schemas().items():
        Path(__file__).with_name(name).write_text(json.dumps(schema, indent=1) + "\n")
