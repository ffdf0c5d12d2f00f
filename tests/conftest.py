import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("ZGOLLUM_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("ZGOLLUM_REFERENCE_DATA does not name a folder")
    return Path(folder)
