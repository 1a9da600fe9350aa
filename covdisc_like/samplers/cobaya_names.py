"""Clashes of this likelihood's names with others in a Cobaya input, and the options that mend them.

Left to Cobaya, they end in errors that name neither the cause nor the cure.
"""

from collections.abc import Collection, Mapping
from typing import Any

from cobaya.model import Model, as_requirement_list

from covdisc_like.errors import InputError
from covdisc_like.models.base import GROWTH_AND_ALPHAS

_CLASSES = ("PowerMultipoles", "CorrelationFunction")


def own_class(name: str, options: Mapping[str, Any]) -> str | None:
    """Which of these likelihoods an entry asks for, or asks for a subclass that is named after."""
    return next((own for own in _CLASSES if own in _class_of(name, options)), None)


def own_entries(likelihoods: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The entries of a `likelihood` block that ask for one of these likelihoods."""
    return {
        n: entry
        for n, entry in likelihoods.items()
        if isinstance(entry, dict) and own_class(n, entry)
    }


def check_prefixes(likelihoods: Mapping[str, Any]) -> None:
    """Refuse two samples whose derived parameters would have the same names."""
    owners: dict[str, str] = {}
    for name, options in own_entries(likelihoods).items():
        # A subclass may have its own default, and `output_params` shares the names out by hand.
        if "output_params" in options or _class_of(name, options).split(".")[-1] not in _CLASSES:
            continue
        first = owners.setdefault(str(options.get("prefix") or ""), name)
        if first != name:
            raise InputError(
                f"The samples {first} and {name} would give their parameters the same names. Give "
                "each its own `prefix`, such as `prefix: north_` and `prefix: south_`."
            )


def _class_of(name: str, options: Mapping[str, Any]) -> str:
    return str(options.get("external") or options.get("class") or name).rstrip("'>")


def check_products(model: Model, parameters: Collection[str]) -> None:
    """Refuse a parameter named as a product that another component needs from a theory code.

    Cobaya would take the parameter for the product, which is then never computed.
    """
    for component in model.components:
        for name, details in as_requirement_list(component.get_requirements()):
            if details and name in parameters and name in model.input_params:
                option = "template_prefix" if name in GROWTH_AND_ALPHAS else "prefix"
                raise InputError(
                    f"{component.get_name()} needs {name} from the theory code, but this sample's "
                    f"parameter of that name hides it. Set `{option}: pk_`, say, which renames "
                    f"the parameter pk_{name}."
                )


def post_recipe(likelihood: str, derived: Collection[str]) -> str:
    """How to make `post` compute derived parameters again."""
    return (
        f"`post` will keep the chain's old values of {', '.join(derived)}, although it evaluates "
        f"{likelihood} again. To renew them, put `params: [{', '.join(derived)}]` under `remove`, "
        f"and `params: {{{', '.join(f'{name}: null' for name in derived)}}}` under `add`."
    )
