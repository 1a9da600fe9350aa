"""Find a model by name. A file here that defines a Model is a model of that name."""

import importlib
import inspect
import pkgutil
from pathlib import Path

from covdisc_like.errors import InputError, import_named
from covdisc_like.models.base import Model


def model_class(name: str) -> type[Model]:
    """The class of a model of this package, named in any case, or of "package.module:Class"."""
    if isinstance(name, str) and ":" in name:
        return _imported(name)
    module = str(name).lower()
    found = _defined_in(module) if module in _module_names() else None
    if found is None:
        raise InputError(
            f"Unknown model {name!r}. Choose from {', '.join(model_names())}, "
            'or give your own as "package.module:Class".'
        )
    return found


def model_names() -> list[str]:
    """The names of this package's models."""
    return [name for name in _module_names() if _defined_in(name)]


def _module_names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))


def _defined_in(name: str) -> type[Model] | None:
    module = importlib.import_module(f"{__package__}.{name}")
    for value in vars(module).values():
        if _is_model(value) and value.__module__ == module.__name__:
            return value
    return None


def _imported(name: str) -> type[Model]:
    value = import_named(name, what="The model", form="Class")
    if not _is_model(value):
        raise InputError(
            f"The model {name!r} must subclass Model and define tabulate, project and power."
        )
    return value


def _is_model(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Model) and not inspect.isabstract(value)
