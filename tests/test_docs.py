"""Run the code in the README, in the pages of docs/ and in the docstrings, and follow the pages' links.

The blocks of a page run in order, in a folder that holds only a link to `examples`. Its Python blocks share one
namespace. A TOML block has its keys checked, and is run as a case if it names a mesh. A comment on the line before a
block changes this:

- `<!-- file: NAME -->` writes the block to that file, for later blocks to use.
- `<!-- not run: REASON -->` marks a block that is only checked: commands for their flags and scripts, Python for its
  syntax, and TOML for its keys.
- `<!-- printed: ... -->` marks a `text` block whose lines the last commands must have printed. Numbers may differ by
  what the choice of solver changes, and a line may be cut short with three dots. Other `text` blocks are left alone.
"""

import ast
import doctest
import os
import re
import runpy
import shlex
import subprocess
import sys
import textwrap
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLES

import parskel
from parskel.base.errors import InputError
from parskel.base.launcher import OVERSUBSCRIBED
from parskel.cli.main import _parse
from parskel.io.case import read_case

ROOT = EXAMPLES.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SOURCES = sorted([*ROOT.glob("parskel/**/*.py"), *ROOT.glob("partition/**/*.py")])
LANGUAGES = ("python", "sh", "toml", "text")
MOST_RANKS = 2

# The environment is copied before MPI starts in this process, since mpiexec fails on the variables that MPI adds.
ENVIRONMENT = OVERSUBSCRIBED | dict(os.environ)
ENVIRONMENT["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

BLOCK = re.compile(
    r"(?:^ *<!-- (?P<marker>file|not run|printed): (?P<detail>[^\n]+) -->\n)?"
    r"^ *```(?P<language>\w*)[^\n]*\n(?P<code>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)
LINK = re.compile(r'(?:\]\(|src=")(?!https?:)([^)"]+)')
NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?(?:e[-+]\d+)?")
PARSKEL = re.compile(r"(?:python3? -m parskel|(?:^|(?<=\s))parskel)(?=\s|$)")
SHELL_OPERATOR = re.compile(r"[|&;<>$`]")
SHARES_SHELL_STATE = re.compile(r"^(cd|export|for|if|while) |^\w+=\S*$|<<", re.MULTILINE)
PROJECT_FILE = re.compile(r"(?<![\w/.-])(?:launch|benchmarks|examples|docs|tests|\.ci)/[\w./-]+")


@dataclass
class Block:
    language: str
    code: str
    marker: str | None
    detail: str | None


def blocks_of(text):
    return [
        Block(found["language"], textwrap.dedent(found["code"]), found["marker"], found["detail"])
        for found in BLOCK.finditer(text)
    ]


def commands_of(script):
    """Return the commands of a shell script, each on one line and without its comment."""
    lines = script.replace("\\\n", " ").splitlines()
    commands = [re.sub(r"(^|\s)#.*", "", line).strip() for line in lines]
    return [command for command in commands if command]


def parskel_arguments(command):
    """Return the words that a command passes to parskel, or None if it does not call parskel."""
    call = PARSKEL.search(command)
    if call is None or re.search(r"\b(pip|git|cd)\b", command[: call.start()]):
        return None
    words = shlex.shlex(command[call.end() :], posix=True, punctuation_chars=True)
    words.whitespace_split = True
    arguments = []
    for word in words:
        if set(word) <= set("|&;<>"):
            break
        arguments.append(word)
    return arguments


def check_without_running(script):
    for command in commands_of(script):
        for name in PROJECT_FILE.findall(command):
            assert (ROOT / name).exists(), f"`{command}` names {name}, which does not exist"
        arguments = parskel_arguments(command)
        if arguments is not None:
            before_petsc_options = arguments[: arguments.index("--")] if "--" in arguments else arguments
            _parse(before_petsc_options, [])


def run_in_shell(script):
    script = re.sub(r"(?<=mpiexec -n )\d+", lambda ranks: str(min(int(ranks[0]), MOST_RANKS)), script)
    command = ["bash", "-e", "-o", "pipefail", "-c", script]
    done = subprocess.run(
        command, env=ENVIRONMENT, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8", timeout=300
    )
    assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
    return done.stdout


def run_commands(script, cli):
    """Return what the commands print. Plain calls of parskel run in this process, which is much faster."""
    # The tests already run in the environment that this script activates.
    script = script.replace(". launch/local.sh", "")
    if SHARES_SHELL_STATE.search(script):
        return run_in_shell(script)
    printed = ""
    for command in commands_of(script):
        if PARSKEL.match(command) and not SHELL_OPERATOR.search(command):
            finished = cli(*parskel_arguments(command))
            assert finished.status == 0, f"{command}\n{finished.printed}"
            printed += finished.printed
        else:
            printed += run_in_shell(command)
    return printed


def shows(line, printed_line):
    """Tell whether a line of the docs is a printed line, or its beginning followed by three dots."""
    words = " ".join(NUMBER.sub("#", line).split())
    printed_words = " ".join(NUMBER.sub("#", printed_line).split())
    if not fnmatchcase(printed_words, words.replace("...", "*")):
        return False
    numbers = [float(number) for number in NUMBER.findall(line)]
    printed_numbers = [float(number) for number in NUMBER.findall(printed_line)]
    return numbers == pytest.approx(printed_numbers[: len(numbers)], rel=5e-3, abs=1e-5)


def check_printed(code, printed):
    for line in code.splitlines():
        assert any(shows(line, other) for other in printed.splitlines()), f"`{line}` is not in:\n{printed}"


def run_case(block, cli):
    path = Path("case-in-the-docs.toml")
    path.write_text(block.code)
    if "mesh" in read_case(path) and block.marker is None:
        finished = cli("run", path, "--output", "case-in-the-docs")
        assert finished.status == 0, f"{block.code}\n{finished.printed}"


def run_page(text, cli):
    namespace = {"__name__": "__main__"}
    printed = ""
    for block in blocks_of(text):
        assert block.language in LANGUAGES, f"this block's language must be one of {LANGUAGES}:\n{block.code}"
        if block.marker == "file":
            Path(block.detail).write_text(block.code)
        if block.language == "python":
            code = compile(block.code, "a block of the page", "exec")
            if block.marker != "not run":
                exec(code, namespace)
        elif block.language == "toml":
            run_case(block, cli)
        elif block.language == "sh" and block.marker == "not run":
            check_without_running(block.code)
        elif block.language == "sh":
            printed = run_commands(block.code, cli)
        elif block.marker == "printed":
            check_printed(block.code, printed)


def prose_of(page):
    return BLOCK.sub("", page.read_text())


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def docstring_examples():
    """Yield each docstring that holds an example. The sources are parsed, so that properties are found too."""
    for path in SOURCES:
        source = path.read_text()
        if ">>>" not in source:
            continue
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                docstring = ast.get_docstring(node) or ""
                if ">>>" in docstring:
                    yield pytest.param(docstring, id=f"{path.relative_to(ROOT)}:{getattr(node, 'name', 'module')}")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(EXAMPLES)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, cli, folder, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    run_page(page.read_text(), cli)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", prose_of(page))
    for link in LINK.findall(prose):
        name, _, anchor = link.partition("#")
        target = (page.parent / name).resolve() if name else page
        assert target.exists(), link
        assert target.is_relative_to(page.parent), f"{link} leads out of the site"
        # The reference gets its headings when the site is built, which checks the links to them.
        if anchor and target.name != "reference.md":
            assert anchor in anchors_of(target), link


def test_the_links_of_the_readme_also_work_on_the_home_page():
    docs = ROOT / "docs"
    links = LINK.findall(runpy.run_path(str(docs / "home_page.py"))["home_page"]())
    assert links
    for link in links:
        assert (docs / link.partition("#")[0]).exists(), link


@pytest.mark.parametrize("docstring", list(docstring_examples()))
def test_the_example_of_a_docstring_holds(docstring, folder):
    examples = doctest.DocTestParser().get_doctest(docstring, {"parskel": parskel, "np": np}, "docstring", None, 0)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failures = []
    runner.run(examples, out=failures.append)
    assert not failures, "".join(failures)


@pytest.mark.parametrize(
    "page, complaint",
    [
        ("```python\nassert 1 > 2, 'wrong number'\n```", "wrong number"),
        ("```sh\npython -m parskel run missing.toml\n```", "missing.toml"),
        ("```sh\ntrue\ncat missing.txt\n```", "missing.txt"),
        ("```toml\n[output]\ncolour = 1\n```", "colour"),
        ('```toml\nmesh = "quad:2"\n[boundary.inlet]\nneumann = 1\n```', "inlet"),
        ("```sh\necho u = 1.5\n```\n<!-- printed: above -->\n```text\nu = 1.6\n```", "u = 1.6"),
        ("```bash\ntrue\n```", "language"),
        ("<!-- not run: slow -->\n```sh\nsrun python -m parskel run \\\n  --colour red\n```", "--colour"),
        ("<!-- not run: slow -->\n```sh\nsbatch launch/missing.sh\n```", "launch/missing.sh"),
    ],
)
def test_a_wrong_block_is_noticed(page, complaint, cli):
    with pytest.raises((AssertionError, InputError), match=complaint):
        run_page(page, cli)
