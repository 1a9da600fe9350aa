"""The reference pages, written from the package as the site is built.

A line `<!-- generated: python -->` in a page is replaced by the Markdown of that name.
"""

import argparse
import importlib
import inspect
import re
from dataclasses import dataclass
from importlib.resources import files

import covdisc_like as cd
from covdisc_like.cli import COMMANDS

# Each public name falls under the topic of the subpackage or module that defines it.
TOPICS = {
    "Likelihoods, fits and forecasts": ("samplers", "emulator", "forecasts", "example"),
    "Bins, spectra and samples": ("numerics", "sample"),
    "Windows": ("window",),
    "Disconnected covariances": ("covariance",),
    "The connected part": ("connected",),
    "Models": ("models",),
    "Files": ("io",),
    "Plots": ("plots",),
    "Errors": ("errors",),
}
LIKELIHOODS = ("PowerMultipoles", "CorrelationFunction")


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
    topic_of = {part: topic for topic, parts in TOPICS.items() for part in parts}
    entries = {topic: [] for topic in TOPICS}
    for name in sorted(cd.__all__, key=str.lower):
        value = getattr(cd, name)
        entries[topic_of[value.__module__.split(".")[1]]].append(_autodoc(name, value))
    return "".join(
        f"## {topic}\n\n```{{eval-rst}}\n.. currentmodule:: covdisc_like\n\n{''.join(text)}```\n\n"
        for topic, text in entries.items()
    )


def _autodoc(name, value):
    if not inspect.isclass(value):
        return f".. autofunction:: {name}\n\n"
    if name in LIKELIHOODS or issubclass(value, Exception):
        return f".. autoclass:: {name}()\n   :class-doc-from: class\n\n"
    methods = "".join(
        f"   .. auto{'method' if _is_method(member) else 'property'}:: {method}\n"
        for method, member in public_methods(value).items()
    )
    return f".. autoclass:: {name}\n\n{methods}\n"


def _is_method(member):
    return inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)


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
    parts = []
    for parser in command_parsers():
        formatter = argparse.HelpFormatter(parser.prog)
        parts.append(f"## {parser.prog}")
        parts.append(_sentence(parser.description))
        for group in parser._action_groups:
            if not (arguments := listed_arguments(group)):
                continue
            parts.append(f"**{group.title[0].upper()}{group.title[1:]}**")
            parts.append(_sentence(group.description))
            for action in arguments:
                required = " (required)" if action.required and action.option_strings else ""
                meaning = _sentence(action.help and formatter._expand_help(action))
                spelling = formatter._format_action_invocation(action)
                parts.append(f"`{spelling}`{required}\n: {meaning}")
        if parser.epilog:
            parts.append(f"```text\n{parser.epilog}\n```")
    return "\n\n".join(filter(None, parts)) + "\n"


def _sentence(text):
    """Help as a sentence. A first word that may be a value, as in "z: ...", keeps its case."""
    if not text:
        return ""
    if re.match(r"(a|[a-z]{2,}) ", text):
        text = text[0].upper() + text[1:]
    return _escaped(text if text.endswith(".") else f"{text}.")


def _escaped(text):
    """Plain text as Markdown, in which only `code` keeps its meaning."""
    pieces = re.split(r"(`[^`]*`)", text)
    pieces[::2] = [re.sub(r"([\\$*_<\[])", r"\\\1", piece) for piece in pieces[::2]]
    pieces[::2] = [re.sub(r"(?<![\w-])(--[a-z][\w-]*)", r"`\1`", piece) for piece in pieces[::2]]
    return "".join(pieces)


@dataclass
class OptionGroup:
    """Options that stand under one comment, with their defaults as they are written."""

    section: str
    comment: str
    defaults: dict[str, str]


def option_groups(likelihood):
    """The comments of a default YAML file. One covers the options down to the next comment.

    In CorrelationFunction it covers one option, and the rest are as in PowerMultipoles.
    """
    text = (files("covdisc_like.samplers") / f"{likelihood}.yaml").read_text(encoding="utf-8")
    groups = []
    for section, body in re.findall(r"(?ms)^# --- (.*?)\n(.*?)(?=^# --- |\Z)", text):
        for comment, name, default in re.findall(r"(?m)^((?:#.*\n)*)(\w+): (.*)", body):
            comment = " ".join(line.lstrip("# ") for line in comment.splitlines())
            if comment or likelihood != LIKELIHOODS[0]:
                groups.append(OptionGroup(section, comment, {}))
            groups[-1].defaults[name] = default
    return groups


def option_reference():
    parts, power = [], option_groups(LIKELIHOODS[0])
    inherited = {name: group.comment for group in power for name in group.defaults}
    for likelihood in LIKELIHOODS:
        parts.append(f"## {likelihood}")
        section = None
        for group in option_groups(likelihood):
            if group.section != section:
                section = group.section
                parts.append(f"### {section}")
            term = ", ".join(f"`{name}: {default}`" for name, default in group.defaults.items())
            meaning = _escaped(group.comment)
            if not meaning:
                (name,) = group.defaults
                if name not in inherited:
                    raise ValueError(f"{likelihood}.yaml does not explain {name}.")
                meaning = "As for [PowerMultipoles](#powermultipoles)."
            parts.append(f"{term}\n: {meaning}")
    return "\n\n".join(parts) + "\n"


GENERATORS = {
    "python": python_reference,
    "commands": command_reference,
    "options": option_reference,
}


def expanded(page):
    """The text of a page, with its generated part filled in."""
    return re.sub(r"(?m)^<!-- generated: (\w+) -->$", lambda match: GENERATORS[match[1]](), page)


def setup(app):
    def fill_in(app, name, source):
        source[0] = expanded(source[0])

    def always_stale(app, environment, added, changed, removed):
        return [f"reference/{name}" for name in GENERATORS]

    def keep_bars(app, what, name, value, options, lines):
        # In a docstring |μ| is an absolute value, and not a substitution.
        lines[:] = [line.replace("|", r"\|") for line in lines]

    def tidy_defaults(app, what, name, value, options, signature, returns):
        return signature and re.sub(r"<bound method Logger.*?>>", "log.info", signature), returns

    app.connect("autodoc-process-signature", tidy_defaults)
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("source-read", fill_in)
    app.connect("env-get-outdated", always_stale)
    return {"parallel_read_safe": True}
