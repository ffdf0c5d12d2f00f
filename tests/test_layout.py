"""What few files may know of, so that a change of it stays small."""

import re
from pathlib import Path

import pytest

import zgollum

PACKAGE = Path(zgollum.__file__).parent


@pytest.mark.parametrize(
    ("words", "most"),
    [
        ("polynomial", 10),
        ("histfactory|histosys|additive", 10),
        ("blind", 10),
        (r"format[ _]1\b", 1),
    ],
)
def test_few_files_name_it(words, most):
    files = (path for path in PACKAGE.rglob("*.py") if re.search(words, path.read_text(), re.I))
    found = sorted(str(path.relative_to(PACKAGE)) for path in files)
    assert 0 < len(found) <= most, found
