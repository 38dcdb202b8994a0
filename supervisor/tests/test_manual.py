"""The code in the manual and in docstrings runs, links resolve, and the register tables are up to date."""

import contextlib
import doctest
import importlib
import itertools
import os
import re
import runpy
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
RUN = ("sh", "python")
NUMBER = r"(\d+\.\d+)"
SOURCES = list(ROOT.glob("*/ariete*/**/*.py"))


def blocks_of(page):
    """Each fenced block's language and body, and whether it comes directly after the block before."""
    blocks = re.findall(
        r"(?:(?<=```)(\n\n)|^)```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL
    )
    return [(language, body, bool(gap)) for gap, language, body in blocks]


def script_of(page):
    """A script that writes the page's named files, and runs its `sh` and `python` blocks, in order."""
    steps = []
    for language, body, _ in blocks_of(page):
        if language == "sh":
            steps.append(body)
        elif name := re.match(r"# (\S+\.\w+)\n", body):
            steps.append(f"cat > {name[1]} <<'END_OF_FILE'\n{body}END_OF_FILE\n")
        elif language == "python":
            steps.append(f"python - <<'END_OF_FILE'\n{body}END_OF_FILE\n")
    return "".join(steps)


def shown_output(page):
    """The lines of each `text` block that directly follows a block that is run. "..." ends a line early."""
    return [
        " ".join(line.removesuffix("...").split())
        for (before, _, _), (language, body, is_adjacent) in itertools.pairwise(blocks_of(page))
        if before in RUN and language == "text" and is_adjacent
        for line in body.splitlines()
    ]


def is_printed(line, printed):
    """Whether the same words were printed, with figures within 0.5 %: a search's last digit varies by processor."""
    parts = re.split(NUMBER, line)
    pattern, figures = NUMBER.join(map(re.escape, parts[::2])), list(map(float, parts[1::2]))
    found = (list(map(float, match.groups())) for match in re.finditer(pattern, printed))
    return any(each == pytest.approx(figures, rel=0.005) for each in found)


RUNNABLE = [page for page in PAGES if any(language in RUN for language, _, _ in blocks_of(page))]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_the_code_on_a_page_runs_and_prints_what_it_shows(page, tmp_path, free_port, program):
    script = script_of(page).replace("5020", str(free_port))
    for name in {"bash", "mbpoll", "mosquitto"} & {"bash", *script.split()}:
        program(name)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    (tmp_path / "work").mkdir()
    with (tmp_path / "output").open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-exo", "pipefail", "-c", script],
            cwd=tmp_path / "work",
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        assert shell.wait(240) == 0, (tmp_path / "output").read_text()[-3000:]
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGTERM)  # the servers that the page left running
    printed = " ".join((tmp_path / "output").read_text().split())
    assert [line for line in shown_output(page) if not is_printed(line, printed)] == []


@pytest.mark.parametrize(
    "path", sorted(path for path in SOURCES if ">>> " in path.read_text()), ids=lambda path: path.stem
)
def test_doctests(path):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts[1:])
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted
    assert not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = "".join(page.read_text().split("```")[::2])
    targets = re.findall(r"\]\((?!http)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_register_page_is_up_to_date():
    maker = runpy.run_path(str(ROOT / "docs" / "make_registers.py"))
    assert maker["PAGE"].read_text(encoding="utf-8") == maker["render"](), "run docs/make_registers.py"
