"""The README and the manual are true: their examples work, their links lead somewhere, and their signatures are real.

A page's examples run in its order, in a folder that holds only docs/example.

- A `toml`, `csv` or `json` block whose first line is a comment such as `# aphids.toml` is saved under that name,
  without that line. After `# add to aphids.toml`, it is appended.
- A `toml` block that begins with `format = 1`, comments aside, must load.
- The `python` blocks of a page run in one namespace.
- Every `pestabm` command line must exit with 0, whether it is in a block or in a sentence. A command's bare name in a
  sentence is only a name.
- A `text output` block quotes the command before it, and a `csv from PATH` block quotes that file. `…` skips text.
"""

import inspect
import re
import shlex
import shutil
import textwrap
from dataclasses import dataclass
from pathlib import Path

import pytest
import typer
from support import ROOT, invoke

import pestabm
from pestabm.cli import app

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
COMMANDS = typer.main.get_command(app).commands
BLOCK = re.compile(r"^ *```(?P<kind>[^\n]*)\n(?P<body>.*?)^ *```", re.MULTILINE | re.DOTALL)
BLOCK_OR_SPAN = re.compile(BLOCK.pattern + r"|`(?P<span>[^`]+)`", BLOCK.flags)
KINDS = re.compile(r"toml|csv|json|python|sh|text|text output|csv from \S+")
FILE_NAME = re.compile(r"# *(add to )?([\w./-]+\.\w+) *\n")
WHOLE_FILE = re.compile(r"(?:#.*\n|\n)*format = 1\b")

# A command line that holds one of these words is parsed, and not run.
CANNOT_RUN = {
    "app": "it serves until it is stopped; tests/viz starts it",
    "--scheduler": "it needs a cluster; tests/ensemble/test_cluster.py starts one",
}
# Options that are added to a command line to lessen its work.
FEW, SHORT = "--replicates 2", "--replicates 2 --set duration=21"
SHRUNK = {
    "run paddy_invasion --replicates 5000": SHORT,
    "run paddy_invasion --replicates 5000 --resume": SHORT,
    "run farm_refuge --out farm --geotiff": SHORT,
    "run incursion_response": FEW,
    "run berry_farm": SHORT,
    "run pacific_islet": SHORT,
    "run tomato_glasshouse": SHORT,
    "run town_quarter": SHORT,
    "run tsetse_targets": SHORT,
    "compare berry_farm": SHORT,
    "compare pacific_islet": SHORT,
    "compare tomato_glasshouse": SHORT,
    "compare town_quarter": SHORT,
    "compare resistance_calendar": SHORT,
    "compare sterile_strategies": "--set duration=4",
    "optimize berry_farm_points": "--engine ode --replicates 10 --set duration=7 --set uncertain={}",
    "sweep stem_borer_egg_cards --vary action.1.number=200:800:200 --vary action.1.every=7,14 --measure eradicated": FEW,
    "sweep sterile_steady_release --method sobol --vary u --vary r_h=15:25 --vary d_S=0.08:0.16": "--samples 8",
}


@dataclass
class Example:
    kind: str  # a block's, or "command"
    text: str
    line: int


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    content = page.read_text(encoding="utf-8")
    for found in BLOCK_OR_SPAN.finditer(content):
        line = content.count("\n", 0, found.start()) + 1
        if found["span"]:
            lines = [" ".join(found["span"].split())]
        else:
            yield Example(found["kind"], textwrap.dedent(found["body"]), line)
            lines = [] if found["kind"] == "text output" else found["body"].replace("\\\n", " ").splitlines()
        for text in lines:
            command = re.match(r"\s*(?:\$ )?(?:\S*/|python3? -m )?pestabm (.*)", text)
            if command and not (found["span"] and command[1] in COMMANDS):
                yield Example("command", " ".join(command[1].split("#")[0].split()), line)


def command_lines(pages):
    return [example.text for page in pages for example in examples(page) if example.kind == "command"]


def run_command(text):
    """What it printed, if it can run here."""
    name, *arguments = shlex.split(f"{text} {SHRUNK.get(text, '')}")
    if CANNOT_RUN.keys() & {name, *arguments}:
        return ""
    if any("--workers" in option.opts for option in COMMANDS[name].params):
        arguments += ["--workers", "1"]  # each further one would import the libraries again
    return invoke(name, *arguments).stdout


def save_file(text, line):
    named = FILE_NAME.match(text)
    path = Path(named[2] if named else f"line_{line}.toml")
    with path.open("a" if named and named[1] else "w", encoding="utf-8") as file:
        file.write(text[named.end() if named else 0 :])
    if WHOLE_FILE.match(text):
        pestabm.load(path)


def assert_quotes(quotation, source):
    """Whole words, in order, however the lines are broken."""
    rest = f" {' '.join(source.split())} "
    for part in filter(str.strip, quotation.split("…")):
        _, found, rest = rest.partition(f" {' '.join(part.split())} ")
        assert found, f"the page has\n{part}\nbut the real text is\n{source[:3000]}"
        rest = f" {rest}"


@pytest.mark.thorough
@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_examples_work(page, monkeypatch):
    folder = shutil.copytree(DOCS / "example", Path("docs/example"))
    if page.name == "tutorial.md":
        monkeypatch.chdir(folder)
    namespace, printed = {"__name__": "example"}, ""
    for example in examples(page):
        print(f"{name_of(page)}:{example.line}")
        if example.kind in ("toml", "csv", "json"):
            save_file(example.text, example.line)
        elif example.kind == "python":
            exec(compile("\n" * example.line + example.text, str(page), "exec"), namespace)  # tracebacks show the page
        elif example.kind == "command":
            printed = run_command(example.text)
        elif example.kind == "text output":
            assert_quotes(example.text, printed)
        elif example.kind.startswith("csv from "):
            assert_quotes(example.text, Path(example.kind.split()[-1]).read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_blocks_are_of_known_kinds_and_command_lines_parse(page):
    assert [each for each in examples(page) if each.kind != "command" and not KINDS.fullmatch(each.kind)] == []
    for text in command_lines([page]):
        name, *arguments = shlex.split(text)
        assert name in COMMANDS, text
        COMMANDS[name].make_context(name, arguments)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_no_command_line_escapes(page):
    """As one would outside backticks, or after `&&`."""
    content = re.sub(r"`pestabm \w+`|```text output\n[^`]*", "", page.read_text(encoding="utf-8"))
    assert len(re.findall(rf"\bpestabm\s+(?:{'|'.join(COMMANDS)})\b", content)) == len(command_lines([page]))


def test_every_exception_is_still_needed():
    lines = command_lines(PAGES)
    assert SHRUNK.keys() - set(lines) == set()
    assert CANNOT_RUN.keys() - {word for text in lines for word in text.split()} == set()


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors(target), f"{target}#{anchor}"


def test_the_index_lists_every_page():
    index = DOCS / "README.md"
    assert set(PAGES) - {target for target, _ in links(index)} == {ROOT / "README.md", index}


def test_pages_that_the_source_names_exist():
    sources = [
        path for folder in ("pestabm", "viz", "validation", "benchmarks") for path in (ROOT / folder).rglob("*.py")
    ]
    named = {name for path in sources for name in re.findall(r"docs/[\w/-]+\.md", path.read_text(encoding="utf-8"))}
    assert named and [name for name in named if not (ROOT / name).exists()] == []


def type_name(annotation):
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    return re.sub(r"(\w+\.)+|'", "", text)


def signature_of(name, function):
    """With the type that it returns, and without those of its arguments."""
    real = inspect.signature(function)
    arguments = [each.replace(annotation=each.empty) for each in real.parameters.values() if each.name != "self"]
    returns = "" if inspect.isclass(function) else f" -> {type_name(real.return_annotation)}"
    return f"{name}{inspect.Signature(arguments)}{returns}"


def test_the_api_page_has_every_public_name_with_its_real_signature():
    page = prose(DOCS / "reference" / "api.md")
    entries = re.findall(r"^- `([\w.]+)(\([^`]*)?`", page, re.MULTILINE)
    written = {name: " ".join(f"{name}{signature}".split()) for name, signature in entries}
    public = {f"pestabm.{name}": getattr(pestabm, name) for name in pestabm.__all__}
    public |= {f"pestabm.agents.{name}": getattr(pestabm.agents, name) for name in pestabm.agents.__all__}
    returned = [inspect.signature(each).return_annotation for each in public.values() if inspect.isfunction(each)]
    classes = {each.__name__: each for each in [*public.values(), *returned] if inspect.isclass(each)}
    built_by_users = [pestabm.Simulation, pestabm.agents.FieldModel]

    real = {
        name: signature_of(name, each) if inspect.isfunction(each) or each in built_by_users else name
        for name, each in public.items()
    }
    for name in written.keys() - real.keys():
        owner, _, member = name.partition(".")
        assert hasattr(classes.get(owner), member), f"{name} is in api.md, and is not public"
        real[name] = signature_of(name, getattr(classes[owner], member))
    wrong = [f"- `{line}`" for name, line in real.items() if written.get(name) != line]
    assert not wrong, "docs/reference/api.md needs these lines:\n" + "\n".join(wrong)
