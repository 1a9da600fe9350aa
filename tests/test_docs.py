"""The manual's code runs, and its links lead somewhere.

`pytest tests/test_docs.py -k tutorial` runs one page. CI runs the tests marked `manual` on the
installed wheel, away from the checkout.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
from manual.blocks import BrokenBlock, code_blocks

from covdisc_like.cli.statistics import STATISTICS

TESTS = Path(__file__).resolve().parent
ROOT = TESTS.parent
PAGES = [
    ROOT / "README.md",
    *sorted(page for page in (ROOT / "docs").rglob("*.md") if "_build" not in page.parts),
]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run(page, folder):
    """Run a page as a new user would: in an empty folder, with no BOSS files."""
    for name in ("home", "work"):
        (folder / name).mkdir()
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")])),
        "HOME": str(folder / "home"),
        "MPLBACKEND": "agg",
        "MPLCONFIGDIR": matplotlib.get_cachedir(),
    }
    environment.pop("COVDISC_DATA", None)
    return subprocess.run(
        [sys.executable, "-u", "-m", "manual.run_page", page],
        cwd=folder / "work",
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def running_code(page):
    return "".join(block.code for block in code_blocks(page) if block.runs)


@pytest.mark.manual
@each_page
def test_the_code_runs(page, tmp_path):
    if not running_code(page):
        return  # reading its blocks was the whole check
    result = run(page, tmp_path)
    print(result.stdout)
    assert result.returncode == 0, result.stdout[-500:]
    if page.name == "tutorial.md":
        assert "The run has converged" in result.stdout
        assert list(tmp_path.rglob("*triangle.png"))
    if page.name == "statistics.md":
        assert "warning: " not in result.stdout


def test_every_statistic_has_an_example_that_runs():
    shown = re.findall(r"--statistic (\S+)", running_code(ROOT / "docs/statistics.md"))
    assert {"power-multipoles", *shown} == set(STATISTICS)


@each_page
def test_links_resolve(page):
    """As a code host follows them. Sphinx checks them on the site, which lacks the README."""
    prose = re.sub(r"(?ms)^```.*?^```", "", page.read_text())
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / (name or page.name)
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            anchors = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in anchors, f"{name}#{anchor}"


def page_of(folder, *blocks):
    page = folder / "page.md"
    page.write_text("".join(f"Text.\n```{language}\n{code}\n```\n" for language, code in blocks))
    return page


SAMPLE = "likelihood:\n  covdisc_like.PowerMultipoles: {data: pk.txt, window: window.txt, %s}"


@pytest.mark.parametrize(
    ("language", "code", "message"),
    [
        ("sh", "false\ntrue", "exit status 1"),
        ("sh", "true -o absent.txt", "did not write absent.txt"),
        ("sh", "# Needs luck.\nfalse", "exit status 1"),
        ("sh", "python3 -m venv --no-such-flag", "exit status 2"),
        ("python", "1 / 0", "division by zero"),
        ("python", "raise SystemExit(0)", "0"),
        ("python", "from covdisc_like.errors import InputError", "public names only"),
        ("yaml", "model: kaiser", "whole `likelihood` block"),
        ("yaml", SAMPLE % "z: 0.6, k_rnage: [0.02, 0.1]", "k_rnage"),
    ],
)
def test_a_broken_block_is_caught(language, code, message, tmp_path):
    result = run(page_of(tmp_path, ("text", "output"), (language, code)), tmp_path)
    error = result.stdout.partition("BrokenBlock: page.md, line 6: ")[2]
    assert result.returncode != 0 and message in error


@pytest.mark.parametrize("language", ["", "bash", "{code-block} python"])
def test_a_block_in_another_language_is_refused(language, tmp_path):
    with pytest.raises(BrokenBlock, match="line 2: a block must be sh, python, yaml or text"):
        code_blocks(page_of(tmp_path, (language, "true")))


def test_blocks_run_as_if_pasted_in_turn(tmp_path):
    page = page_of(
        tmp_path,
        ("sh", "mkdir inner\ncd inner\nexport WORD=kept"),
        ("sh", "# Needs a cluster.\nfalse"),
        ("python", "import os\nword = os.environ['WORD']"),
        ("yaml", "# mine.yaml\n" + SAMPLE % "z: 0.6, k_range: [0.02, 0.1]"),
        ("python", "print(word, file=open('word.txt', 'w'), flush=True)"),
        ("sh", "cat word.txt mine.yaml > both.txt"),
    )
    result = run(page, tmp_path)
    assert result.returncode == 0, result.stdout
    assert (tmp_path / "work/inner/both.txt").read_text().startswith("kept\n# mine.yaml")
