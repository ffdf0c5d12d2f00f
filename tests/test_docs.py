"""The examples of the README, the manual and the package's docstring run."""

import contextlib
import doctest
import io
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import zgollum
from zgollum import cli, combining

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore::zgollum.errors.ZgollumWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_python_examples_run(page, study, zfit, tmp_path, monkeypatch):
    shutil.copytree(study, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(
        r"Save this as `(\S+)`.*?```yaml\n(.*?)```", page.read_text(), re.DOTALL
    ):
        Path(name).write_text(text)
    namespace, printed = {}, io.StringIO()
    for block in blocks(page, "python"):
        with contextlib.redirect_stdout(printed):
            exec(compile(block, str(page), "exec"), namespace)
    plt.close("all")
    # An example that runs, but shows a failed fit or no number, is broken too.
    assert not re.search(r"FAILED|\bnan\b", printed.getvalue())
    assert bool(printed.getvalue()) == any("print(" in block for block in blocks(page, "python"))


def test_every_documented_command_parses():
    lines = [
        line
        for page in PAGES
        for block in blocks(page, "console")
        for line in block.replace("\\\n", "").splitlines()
    ]
    commands = [
        shlex.split(line, comments=True)[2:] for line in lines if line.startswith("$ zgollum ")
    ]
    assert len(commands) > 20
    for command in commands:
        arguments = cli._parser().parse_args(command)
        assert arguments.run.__module__.rpartition(".")[2] == command[0].replace("-", "_")
        flags = {word.partition("=")[0] for word in command if re.match("--[a-z]", word)}
        assert all(hasattr(arguments, flag[2:].replace("-", "_")) for flag in flags)


def test_the_packages_example():
    assert doctest.testmod(zgollum) == (0, 5)
    assert doctest.testmod(combining) == (0, 4)


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text()
    assert set(re.findall(r":: zgollum\.(\w+)", text)) == set(zgollum.__all__)
