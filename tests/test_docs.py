"""The code in the README and the docs runs, and their links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import free_port

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|toml)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w.-]+\.(?:toml|py))\n")

# A page's `engine.run()` would block, so here it starts the engine and stops it again.
PRELUDE = """
import asyncio as _asyncio, fixengine as _fixengine

async def _start_and_stop(engine):
    async with engine:
        pass

_fixengine.Engine.run = lambda engine: _asyncio.run(_start_and_stop(engine))
"""


def run(folder, *arguments):
    result = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in p.read_text()], ids=lambda p: p.name)
def test_code_runs(page, tmp_path):
    """A page's blocks are one program. One that opens with `# name.py` or `# name.toml` is that file."""
    text = page.read_text()
    for address in set(re.findall(r"127\.0\.0\.1:[1-9]\d+", text)):
        text = text.replace(address, f"127.0.0.1:{free_port()}")
    program = PRELUDE
    for language, code in BLOCK.findall(text):
        if named := FILE_NAME.match(code):
            (tmp_path / named[1]).write_text(code)
        if language == "python":
            program += code
    (tmp_path / "page.py").write_text(program)
    run(tmp_path, "page.py")
    if list(tmp_path.glob("test_*.py")):
        run(tmp_path, "-m", "pytest", "-q", "-o", "asyncio_mode=auto")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_resolve(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], anchor


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
