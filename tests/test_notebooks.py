import os
from pathlib import Path

import nbclient
import nbformat
import pytest
from jupyter_client import KernelManager

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def figures(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.fixture(scope="module")
def kernel():
    """One kernel for all, since loading TensorFlow takes longer than most of the notebooks."""
    manager = KernelManager(client_class="jupyter_client.asynchronous.AsyncKernelClient")
    manager.start_kernel(
        env={k: v for k, v in os.environ.items() if k != "MPLBACKEND"} | {"SMALL": "1"}
    )
    yield manager
    manager.shutdown_kernel(now=True)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_at_a_small_size_and_draws_its_stored_plots(
    path, kernel, tmp_path, request
):
    if "eft" in path.stem:
        request.getfixturevalue("reference_data")
    (tmp_path / "examples").symlink_to(path.parents[1] / "examples")
    (folder := tmp_path / "notebooks").mkdir()
    notebook = nbformat.read(path, as_version=4)
    stored = figures(notebook)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(f"%cd {folder}\n%reset -f"))
    client = nbclient.NotebookClient(notebook, km=kernel, timeout=900)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    assert figures(notebook) == stored > 0
