"""The generated reference leaves nothing out, and the citation file agrees with the package."""

import re
from importlib.resources import files

import pytest
import reference_pages
import yaml

import covdisc_like as cd
from covdisc_like.cli import COMMANDS, main

SAMPLERS = files("covdisc_like.samplers")


def page(root, name):
    return reference_pages.expanded((root / f"docs/reference/{name}.md").read_text("utf-8"))


def test_every_public_name_is_listed_once(root):
    listed = re.findall(r"(?m)^\.\. auto(?:class|function):: (\w+)", page(root, "python"))
    assert sorted(listed) == cd.__all__


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_of_a_command_is_listed(command, root, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    usage = capsys.readouterr().out.partition("\n\n")[0]
    section = page(root, "commands").partition(f"\n## covdisc {command}\n")[2].partition("\n## ")[0]
    terms = " ".join(re.findall(r"(?m)^`(.*)`.*\n: ", section))
    flag = r"(?<![\w-])--?[a-z][\w-]*"
    assert terms and set(re.findall(flag, usage)) - {"-h"} <= set(re.findall(flag, terms))


@pytest.mark.parametrize("likelihood", reference_pages.LIKELIHOODS)
def test_every_option_is_listed_with_its_default(likelihood, root):
    section = page(root, "options").partition(f"\n## {likelihood}\n")[2].partition("\n## ")[0]
    terms = re.findall(r"`(.*?)`", " ".join(re.findall(r"(?m)^(.*)\n: \S", section)))
    defaults = yaml.safe_load((SAMPLERS / f"{likelihood}.yaml").read_text())
    assert yaml.safe_load("\n".join(terms)) == defaults


def test_the_citation_has_the_version_and_the_paper_of_the_package(root):
    citation = yaml.safe_load((root / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == cd.__version__
    assert citation["preferred-citation"]["title"] in (
        SAMPLERS / "PowerMultipoles.bibtex"
    ).read_text("utf-8")
