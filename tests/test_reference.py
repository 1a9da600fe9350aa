"""The reference pages are fresh and whole, and the citation file agrees with the package."""

import re
from functools import cache
from importlib.resources import files

import make_reference
import pytest
import yaml

import covdisc_like as cd
from covdisc_like.cli import COMMANDS, main

SAMPLERS = files("covdisc_like.samplers")
page = cache(make_reference.fresh_text)


@pytest.mark.parametrize("name", make_reference.PAGES)
def test_the_committed_page_is_fresh(name):
    is_fresh = (make_reference.FOLDER / name).read_text("utf-8") == page(name)
    assert is_fresh, f"docs/reference/{name} is stale: run `{make_reference.COMMAND}`."


def test_every_public_name_is_listed_once():
    listed = re.findall(r"(?m)^### (\w+)", page("python.md"))
    assert sorted(listed) == cd.__all__


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_of_a_command_is_listed(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    usage = capsys.readouterr().out.partition("\n\n")[0]
    section = page("commands.md").partition(f"\n## covdisc {command}\n")[2].partition("\n## ")[0]
    terms = " ".join(re.findall(r"(?m)^(?:- `.*?`|\*\*.* As in .*)", section))
    flag = r"(?<![\w-])--?[a-z][\w-]*"
    assert terms and set(re.findall(flag, usage)) - {"-h"} <= set(re.findall(flag, terms))


@pytest.mark.parametrize("likelihood", make_reference.LIKELIHOODS)
def test_every_option_is_listed_with_its_default(likelihood):
    section = page("options.md").partition(f"\n## {likelihood}\n")[2].partition("\n## ")[0]
    terms = re.findall(r"`(.*?)`", " ".join(re.findall(r"(?m)^- (.*)\n  \S", section)))
    defaults = yaml.safe_load((SAMPLERS / f"{likelihood}.yaml").read_text())
    assert yaml.safe_load("\n".join(terms)) == defaults


def test_the_citation_has_the_version_and_the_paper_of_the_package(root):
    citation = yaml.safe_load((root / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == cd.__version__
    assert citation["preferred-citation"]["title"] in (
        SAMPLERS / "PowerMultipoles.bibtex"
    ).read_text("utf-8")
