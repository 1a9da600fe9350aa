"""Every public signature and every command option is explained."""

import inspect
import re

import pytest
from make_reference import LIKELIHOODS, command_parsers, listed_arguments, public_methods

import covdisc_like as cd


def public_objects():
    for name in cd.__all__:
        value = getattr(cd, name)
        yield name, value
        if inspect.isclass(value):
            for method in public_methods(value):
                yield f"{name}.{method}", getattr(value, method)


def sections(docstring):
    """The text under each numpydoc heading."""
    pieces = re.split(r"(?m)^(\w+)\n-{3,}\n", docstring)
    return dict(zip(pieces[1::2], pieces[2::2], strict=True))


def explained(section):
    """The names that have a type, and a description under it."""
    entries = re.findall(r"(?m)^([\w*, ]+) : (?!optional$)\S.*\n    \S", section)
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


def faults(value):
    docstring = inspect.getdoc(value)
    if not docstring or docstring.startswith(f"{getattr(value, '__name__', '')}("):
        return ["no docstring"]
    is_class = inspect.isclass(value)
    if not callable(value) or value.__name__ in (*LIKELIHOODS, "InputError"):
        return []
    signature, found = inspect.signature(value), sections(docstring)
    taken = {name for name in signature.parameters if name != "self" and not name.startswith("_")}
    listed = explained(found.get("Parameters", ""))
    # A result is not built by its user, and lists its fields as attributes.
    attributes = explained(found.get("Attributes", "")) if is_class else set()
    result = [f"{name} is not explained" for name in sorted(taken - listed - attributes)]
    result += [f"{name} is not a parameter" for name in sorted(listed - taken)]
    returns = not is_class and signature.return_annotation not in (None, "None")
    if returns and not re.match(r"\S.*\n    \S", found.get("Returns") or found.get("Yields", "")):
        result.append("what it returns is not explained")
    return result


def test_every_parameter_and_result_is_explained():
    assert {name: faults(value) for name, value in public_objects() if faults(value)} == {}


def test_gaps_in_a_docstring_are_found():
    def scaled(k, factor, *, cache=True) -> float:
        """Scale k.

        Parameters
        ----------
        k, gone : float
            In h/Mpc.
        factor : float
        """

    assert faults(scaled) == [
        "cache is not explained",
        "factor is not explained",
        "gone is not a parameter",
        "what it returns is not explained",
    ]


@pytest.mark.parametrize("parser", list(command_parsers()), ids=lambda parser: parser.prog)
def test_every_option_has_help(parser):
    arguments = [action for group in parser._action_groups for action in listed_arguments(group)]
    # A default alone does not say what an option means.
    helps = {action.dest: action.help or "" for action in arguments}
    assert [name for name, text in helps.items() if not text or text.startswith("default")] == []
