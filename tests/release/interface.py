"""The public interface of whichever covdisc_like is imported, as plain data."""

import argparse
import dataclasses
import inspect
from pkgutil import resolve_name
from unittest import mock

from cobaya.likelihood import Likelihood
from cobaya.yaml import yaml_load

import covdisc_like as cd
from covdisc_like.cli import main
from covdisc_like.samplers.montepython import MontePythonLikelihood, MontePythonXiLikelihood

# The inputs that `covdisc emulate` writes name these.
STORED_CLASSES = (
    "covdisc_like.emulator.theory.Emulator",
    "covdisc_like.emulator.reweighting.ExactOverEmulated",
)


def interface(values):
    """`values` are objects that public functions returned, by a label."""
    return {
        "names": {name: _public(getattr(cd, name)) for name in cd.__all__},
        "values": {label: _members(value) for label, value in values.items()},
        "options": yaml_load(cd.PowerMultipoles.get_defaults(return_yaml=True)),
        "montepython": _arguments(MontePythonLikelihood),  # installed likelihoods import it
        "xi options": yaml_load(cd.CorrelationFunction.get_defaults(return_yaml=True)),
        "xi montepython": _arguments(MontePythonXiLikelihood),
        "stored classes": {name: _class_options(name) for name in STORED_CLASSES},
        "commands": {name: _flags(name) for name in _subcommands(_parser([]))},
    }


def _class_options(name):
    return {option: repr(value) for option, value in resolve_name(name).get_defaults().items()}


def _public(thing):
    if not inspect.isclass(thing):
        return {"arguments": _arguments(thing)}
    if issubclass(thing, Exception | Likelihood):  # their constructors and hooks are not ours
        kind = ValueError if issubclass(thing, Exception) else Likelihood
        return {f"is a {kind.__name__}": issubclass(thing, kind)}
    return {"arguments": _arguments(thing), "members": _members(thing)}


def _arguments(function):
    """By name: the position if it may be given by position, and the default if there is one."""
    arguments = {}
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(listed):
        if parameter.name.startswith("_"):
            continue
        entry = arguments[parameter.name] = {}
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            entry["position"] = position
        if parameter.default is not parameter.empty:
            entry["default"] = (
                "a function" if callable(parameter.default) else repr(parameter.default)
            )
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            entry["required"] = True
    return arguments


def _members(thing):
    """The attributes, methods and operators of a class or an object, less those of libraries."""
    owner = thing if inspect.isclass(thing) else type(thing)
    ours = [base for base in owner.__mro__ if base.__module__.startswith("covdisc_like")]
    names = {name for base in ours for name in vars(base)} | set(getattr(thing, "__dict__", ()))
    if dataclasses.is_dataclass(owner):
        names |= {field.name for field in dataclasses.fields(owner)}
    operators = ("__call__", "__len__", "__add__", "__getitem__", "__iter__")
    members = {}
    for name in sorted(names):
        if not name.startswith("_") or name in operators:
            member = getattr(owner, name, None)
            members[name] = {"arguments": _arguments(member)} if callable(member) else {}
    return members


def _parser(words):
    """The parser that `covdisc` builds for these words, caught as it is about to be used."""
    parse = mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=StopIteration
    )
    with parse as caught:
        try:
            main(words)
        except StopIteration:
            return caught.call_args.args[0]


def _subcommands(parser):
    # argparse has no public way to list what a parser accepts.
    return next(action.choices for action in parser._actions if action.dest == "command")


def _flags(command):
    flags = {}
    actions = _subcommands(_parser([command]))[command]._actions
    positional = [action for action in actions if not action.option_strings]
    for action in actions:
        entry = {"nargs": action.nargs, "default": repr(action.default)}
        if action.choices:
            entry["choices"] = {str(choice): {} for choice in action.choices}
        if action.required:
            entry["required"] = True
        for flag in action.option_strings or [f"argument {positional.index(action) + 1}"]:
            flags[flag] = entry
    return flags


def broken_promises(old, new, place="interface"):
    """What a program written against `old` would miss in `new`. Additions are allowed."""
    if not isinstance(old, dict):
        return [] if old == new else [f"{place} was {old!r}, and is {new!r}"]
    broken = []
    for key, value in old.items():
        if key in new:
            broken += broken_promises(value, new[key], f"{place}/{key}")
        elif key != "required":
            broken.append(f"{place}/{key} is gone")
    for key in new.keys() - old.keys():
        if key == "required" or (isinstance(new[key], dict) and new[key].get("required") is True):
            broken.append(f"{place}/{key} is newly required")
    return broken
