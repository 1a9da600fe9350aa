"""Write the manual's reference pages from the docstrings, the commands and the default options.

    python docs/make_reference.py

Each page keeps what stands above its MARKER.
"""

import argparse
import importlib
import inspect
import re
from itertools import groupby
from pathlib import Path

from cobaya.likelihood import Likelihood

import covdisc_like as cd
from covdisc_like.cli import COMMANDS

COMMAND = "python docs/make_reference.py"
FOLDER = Path(__file__).resolve().parent / "reference"
MARKER = f"<!-- `{COMMAND}` writes the rest of this page. -->"

PUBLIC = {name: getattr(cd, name) for name in sorted(cd.__all__, key=str.lower)}
# The classes that Cobaya builds from a YAML file. The others refer to the first.
LIKELIHOODS = sorted(
    (name for name, cls in PUBLIC.items() if inspect.isclass(cls) and issubclass(cls, Likelihood)),
    key=lambda name: name != "PowerMultipoles",
)
# A public name falls under the first topic that matches it.
TOPICS = {
    "Classes": r"^[A-Z]",
    "Functions for files": r"^(read|write|describe)_",
    "Functions for covariances": r"covariance|connected",
    "Functions for plots": r"^plot_",
    "Other functions": r"",
}
# The sections of a docstring that become one list, and how the items of each begin.
LISTS = {"Parameters": "", "Attributes": "Attribute ", "Returns": "Returns ", "Yields": "Yields "}


def escaped(text):
    """Plain text as one line of Markdown, in which only `code` keeps its meaning."""
    pieces = re.split(r"(`[^`]*`)", " ".join(text.split()))
    for index in range(0, len(pieces), 2):
        piece = re.sub(r"[\\$*]|(?<!\w)_|<(?=\w)|(?<=\])\(", r"\\\g<0>", pieces[index])
        pieces[index] = re.sub(r"(?<![\w-])--[a-z][\w-]*", r"`\g<0>`", piece)
    return "".join(pieces)


def verbatim(text):
    return f"```text\n{text}\n```"


def public_methods(cls):
    """The methods and properties of a class that are the package's own, inherited ones included."""
    if cls.__name__ in LIKELIHOODS:
        return {}  # only Cobaya calls them
    methods = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith(cd.__name__):
            methods |= {
                name: member
                for name, member in vars(base).items()
                if name in ("__call__", "__add__") or not name.startswith("_")
                if inspect.isroutine(member) or isinstance(member, property)
                if name not in getattr(cls, "_fields", ())
                if ":meta private:" not in (member.__doc__ or "")
            }
    return methods


def python_reference():
    entries = {topic: [f"## {topic}"] for topic in TOPICS}
    for name, value in PUBLIC.items():
        topic = next(topic for topic, pattern in TOPICS.items() if re.search(pattern, name))
        entries[topic] += [f"### {name}", f"`{name}{_signature(value)}`", *_docstring(value)]
        for method in public_methods(value) if inspect.isclass(value) else ():
            member = getattr(value, method)
            entries[topic] += [f"**`{name}.{method}{_signature(member)}`**", *_docstring(member)]
    return [block for blocks in entries.values() for block in blocks]


def _signature(value):
    """Without annotations, since the docstrings give the types with their shapes and units."""
    if not callable(value) or value.__name__ in (*LIKELIHOODS, "InputError"):
        return ""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(value).parameters.items()
        if name != "self" and not name.startswith("_")
    ]
    # The text of a function or a logger holds an address or a level, which varies between runs.
    return re.sub(r"=<.*?>+(?=[,)])", "=...", str(inspect.Signature(parameters)))


def _docstring(value):
    """The Markdown blocks of a numpy-style docstring."""
    summary, *sections = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(value))
    blocks, items = _paragraphs(summary), []
    for heading, text in zip(sections[::2], sections[1::2], strict=True):
        if heading not in LISTS:
            blocks += _paragraphs(text)
            continue
        for term, meaning in re.findall(r"(?m)^(\S.*)\n?((?:    .*\n?|\n)*)", text):
            names, _, kind = term.partition(" : ")
            if heading in ("Parameters", "Attributes"):
                term = f"`{names}` ({kind})" if kind else f"`{names}`"
            items.append(f"- {LISTS[heading]}{escaped(term)}: {escaped(meaning)}")
    return [*blocks, "\n".join(items)]


def _paragraphs(text):
    """Those that are indented, as equations are, or that show a Python prompt keep their layout."""
    return [
        verbatim(inspect.cleandoc(f"\n{part}")) if part.startswith((" ", ">>>")) else escaped(part)
        for part in text.strip("\n").split("\n\n")
    ]


def command_parsers():
    for name, summary in COMMANDS.items():
        parser = argparse.ArgumentParser(prog=f"covdisc {name}", description=summary)
        importlib.import_module(f"covdisc_like.cli.{name}").add_arguments(parser)
        yield parser


def listed_arguments(group):
    """argparse has no public way to list what a parser takes."""
    return [
        action
        for action in group._group_actions
        if not isinstance(action, argparse._HelpAction) and action.help != argparse.SUPPRESS
    ]


def command_reference():
    blocks, first_with = [], {}
    for parser in command_parsers():
        blocks += [f"## {parser.prog}", _sentence(parser.description)]
        positionals, options, *groups = parser._action_groups
        blocks.append(_argument_list(listed_arguments(positionals) + listed_arguments(options)))
        for group in groups:
            title = f"**{_sentence(group.title)}** {_sentence(group.description)}".strip()
            items = _argument_list(listed_arguments(group))
            # Several commands share some groups, which are written out once.
            if (first := first_with.setdefault(items, parser.prog)) == parser.prog:
                blocks += [title, items]
            else:
                flags = ", ".join(
                    f"`{action.option_strings[-1]}`" for action in group._group_actions
                )
                blocks.append(f"{title} As in [{first}](#{first.replace(' ', '-')}): {flags}.")
        if parser.epilog:
            blocks.append(verbatim(parser.epilog))
    return blocks


def _argument_list(actions):
    formatter, items = argparse.HelpFormatter("covdisc"), []
    for action in actions:
        # argparse's own spelling of a flag with its values changes between versions of Python.
        values = "" if action.nargs == 0 else formatter._format_args(action, action.dest.upper())
        spelling = f"{', '.join(action.option_strings)} {values}".strip()
        required = " (required)" if action.required and action.option_strings else ""
        items.append(f"- `{spelling}`{required}: {escaped(formatter._expand_help(action))}")
    return "\n".join(items)


def _sentence(text):
    return escaped(f"{text[0].upper()}{text[1:].rstrip('.')}.") if text else ""


def option_reference():
    """The comments of the default YAML files.

    In the first likelihood a comment covers the options down to the next comment. In the others it
    covers one option, and those without one are as in the first.
    """
    blocks, first, explained = [], LIKELIHOODS[0], set()
    for likelihood in LIKELIHOODS:
        blocks.append(f"## {likelihood}")
        text = PUBLIC[likelihood].get_associated_file_content(".yaml")
        for section, body in re.findall(r"(?ms)^# --- (.*?)\n(.*?)(?=^# --- |\Z)", text):
            rows, shared = [], []
            for comment, name, default in re.findall(r"(?m)^((?:#.*\n)*)(\w+): (.*)", body):
                option = f"`{name}: {default}`"
                if comment:
                    rows.append((escaped(re.sub(r"(?m)^#", "", comment)), option))
                elif likelihood == first and rows:
                    rows.append((rows[-1][0], option))
                elif name in explained:
                    shared.append((f"As in [{first}](#{first.lower()}).", option))
                else:
                    raise ValueError(f"{likelihood}.yaml does not explain {name}.")
                explained.add(name)
            items = [
                f"- {', '.join(option for _, option in group)}\\\n  {meaning}"
                for meaning, group in groupby(rows + shared, key=lambda row: row[0])
            ]
            blocks += [f"### {section}", "\n".join(items)]
    return blocks


PAGES = {
    "commands.md": command_reference,
    "options.md": option_reference,
    "python.md": python_reference,
}


def fresh_text(page):
    """What this page of FOLDER should hold."""
    opening = (FOLDER / page).read_text("utf-8").partition(MARKER)[0].rstrip()
    return "\n\n".join(filter(None, [opening, MARKER, *PAGES[page]()])) + "\n"


if __name__ == "__main__":
    for page in PAGES:
        (FOLDER / page).write_text(fresh_text(page), "utf-8")
