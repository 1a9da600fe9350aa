"""The formats that other codes write, a file for each.

To add one, put a module in this folder. It is found there, and needs two functions:

``kinds_in(file: InputFile) -> tuple[str, ...]``
    What the file holds, such as ``("measurement",)``; or ``()`` if it is not of this format.
``read_spectrum(file, options: SpectrumOptions) -> RawSpectrum``
    The reader of a "measurement" or a "correlation-function". That of a "covariance" is
    ``read_covariance(file)``, and that of a "window-matrix" is
    ``read_window_matrix(file, options: MatrixOptions)``.

`powspec.py` is a short example. A table that no format claims goes to `plain_table.py`, to
`xi_table.py` or to `bare_matrix.py`.
"""

import importlib
import pkgutil
import re
from types import ModuleType

from covdisc_like.errors import InputError
from covdisc_like.io.contents.input_file import InputFile


def identify(file: InputFile) -> tuple[ModuleType | None, tuple[str, ...]]:
    """The format that claims this file, if any, and the kinds of thing that it finds there."""
    claims, faults = {}, []
    for entry in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{entry.name}")
        try:
            if hasattr(module, "kinds_in") and (kinds := module.kinds_in(file)):
                claims[entry.name] = (module, kinds)
        except InputError as fault:  # text that is no table may still be another format's
            faults.append(fault)
    if faults and not claims:
        raise faults[0]
    if len(claims) > 1:
        raise InputError(f"{file.path} has the marks of several formats: {', '.join(claims)}.")
    if not claims and file.container in ("json", "hdf5"):
        raise InputError(
            f"{file.path} is {file.container.upper()}, but not laid out as any format that can be "
            "read. See docs/reference/formats.md for those."
        )
    return next(iter(claims.values()), (None, ()))


def format_holding(kind: str, file: InputFile, *, default: ModuleType) -> ModuleType:
    """The format that reads this `kind` from the file, or `default` if none claims the file."""
    module, kinds = identify(file)
    if module is not None and kind not in kinds:
        held, wanted = (re.sub("-(?=matrix|function)", " ", name) for name in (kinds[0], kind))
        raise InputError(f"{file.path} holds a {held}, not a {wanted}.")
    return module or default
