"""Every example in README.md and docs/ works, in an empty folder and in the order of its page.

- A `toml` block whose first line is a comment such as `# aphids.toml` is saved under that name.
- A `toml` block that begins with `format = 1`, comments aside, must load.
- The `python` blocks of a page run in one namespace.
- Each line of an `sh` block that begins with `pestabm ` must exit with 0.
"""

import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import Any

import pytest

import pestabm

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# *([\w.-]+\.toml) *\n")
WHOLE_FILE = re.compile(r"(?:#.*\n|\n)*format = 1\b")


def check_toml(text: str, line: int) -> None:
    named = FILE_NAME.match(text)
    path = Path(named[1] if named else f"line_{line}.toml")
    path.write_text(text, encoding="utf-8")
    if WHOLE_FILE.match(text):
        pestabm.load(path)


def check_commands(text: str) -> None:
    for command in text.replace("\\\n", " ").splitlines():
        if command.startswith("pestabm "):
            arguments = [sys.executable, "-m", *shlex.split(command, comments=True)]
            done = subprocess.run(arguments, capture_output=True, encoding="utf-8", errors="replace", timeout=300)
            assert done.returncode == 0, f"{command}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_work(page: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    content = page.read_text(encoding="utf-8")
    namespace: dict[str, Any] = {"__name__": "example"}
    for block in BLOCK.finditer(content):
        language, text = block[1], textwrap.dedent(block[2])
        line = content.count("\n", 0, block.start(2))
        if language == "toml":
            check_toml(text, line + 1)
        elif language == "python":
            exec(compile("\n" * line + text, str(page), "exec"), namespace)  # padded, so tracebacks show the page
        elif language == "sh":
            check_commands(text)
