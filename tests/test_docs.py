"""Every example in README.md and docs/ works, in an empty folder and in the order of its page.

- A `toml`, `csv` or `json` block whose first line is a comment such as `# aphids.toml` is saved under that name,
  without that line. After `# add to aphids.toml`, it is appended.
- A `toml` block that begins with `format = 1`, comments aside, must load.
- The `python` blocks of a page run in one namespace.
- Each line of an `sh` block that begins with `pestabm ` must exit with 0.
"""

import re
import shlex
import textwrap
from pathlib import Path
from typing import Any

import pytest
from support import invoke

import pestabm

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# *(add to )?([\w./-]+\.\w+) *\n")
WHOLE_FILE = re.compile(r"(?:#.*\n|\n)*format = 1\b")


def save_file(text: str, line: int) -> None:
    named = FILE_NAME.match(text)
    path = Path(named[2] if named else f"line_{line}.toml")
    with path.open("a" if named and named[1] else "w", encoding="utf-8") as file:
        file.write(text[named.end() if named else 0 :])
    if WHOLE_FILE.match(text):
        pestabm.load(path)


def check_commands(text: str) -> None:
    for command in text.replace("\\\n", " ").splitlines():
        if command.startswith("pestabm "):
            invoke(*shlex.split(command, comments=True)[1:])


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=[pytest.mark.thorough] * (page.name != "README.md")) for page in PAGES],
)
def test_examples_work(page: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    content = page.read_text(encoding="utf-8")
    namespace: dict[str, Any] = {"__name__": "example"}
    for block in BLOCK.finditer(content):
        language, text = block[1], textwrap.dedent(block[2])
        line = content.count("\n", 0, block.start(2))
        if language in ("toml", "csv", "json"):
            save_file(text, line + 1)
        elif language == "python":
            exec(compile("\n" * line + text, str(page), "exec"), namespace)  # padded, so tracebacks show the page
        elif language == "sh":
            check_commands(text)


def test_the_readme_lists_every_page_and_the_api_page_every_public_name():
    readme, api = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/api.md"))
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []
    assert [name for name in pestabm.__all__ if name != "__version__" and not re.search(rf"[`.]{name}\b", api)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], (
            anchor
        )
