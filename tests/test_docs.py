"""The manual's commands and snippets run, page by page, in a folder that holds the examples.

A block whose first line is `# NAME.toml` or `# NAME.py` is that file. `<!-- not run -->` marks a block that needs a
cluster, a server or an installation; tests/jobs, tests/scripts and tests/examples try those for real.
"""

import argparse
import os
import re
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

from mlqmc_hpc.cli.parser import build
from tests.launch import finish, start

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\n)?```(\w*)\n(.*?)^```$", re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "scripts").symlink_to(ROOT / "scripts")
    (tmp_path / ".venv").symlink_to(sys.prefix)
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for skipped, language, text in BLOCK.findall(page.read_text()):
        if language == "toml":
            tomllib.loads(text)
        if named := re.match(r"# ([\w-]+\.(toml|py))\n", text):
            (tmp_path / named[1]).write_text(text)
        elif language in ("sh", "python") and not skipped:
            done = finish(
                start(["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text], tmp_path, path), 500
            )
            assert done.returncode == 0, f"{text}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_command_is_in_the_manual():
    (commands,) = (action for action in build()._actions if isinstance(action, argparse._SubParsersAction))
    text = (ROOT / "docs" / "commands.md").read_text()
    assert [name for name in commands.choices if f"`mlqmc {name}" not in text] == []
