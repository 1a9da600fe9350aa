"""The package's one error, quiet trials, and imports that may fail."""

import importlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

# What each extra of pyproject.toml installs. Naming it works however this package was installed.
EXTRA_REQUIREMENTS = {"eft": "velocileptors>=3.1", "fits": "astropy>=6.1", "hdf5": "h5py>=3.11"}


class InputError(ValueError):
    """A file, option or argument cannot be used. The message names it and says why."""


@contextmanager
def without_log(level: int) -> Iterator[None]:
    """Drop messages up to this level, in a trial run whose faults the real one will report."""
    earlier = logging.root.manager.disable
    logging.disable(level)
    try:
        yield
    finally:
        logging.disable(earlier)


def import_named(name: str, *, what: str, form: str) -> Any:
    """The object that a user's input calls "package.module:name"."""
    module, _, attribute = name.partition(":")
    try:
        return getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f'{what} "{name}" did not import ({error}). Write it as "package.module:{form}".'
        ) from error


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f"{purpose} needs {package}, which did not import ({error}). It is in the extra "
            f'[{extra}]. Run: pip install "{EXTRA_REQUIREMENTS.get(extra, package)}"'
        ) from error
