"""Writing the likelihood's folder and an example input into a MontePython checkout."""

import keyword
from pathlib import Path
from typing import Any

from covdisc_like.errors import InputError
from covdisc_like.example import EXAMPLE_REDSHIFT
from covdisc_like.inference.options import Options, XiOptions
from covdisc_like.inference.parameters import ParameterSet
from covdisc_like.io.atomic import atomic_write, check_writable
from covdisc_like.io.paths import EXAMPLE_PREFIX, PathLike, expand_path
from covdisc_like.models.template import USUAL_OMEGA_M

_MODULE = '''\
"""The galaxy {measured} with an analytic covariance, from covdisc-like."""

from covdisc_like.samplers.montepython import {adapter}
from montepython.likelihood_class import Likelihood


class {name}({adapter}, Likelihood):
    pass
'''

_DATA = """\
# The options of covdisc-like, which `cobaya-doc covdisc_like.{likelihood}` explains.
# {state} A .param file can override any of them.
# Keep comments on lines of their own: MontePython drops a line that holds one.

{options}

# Gaussian priors on sampled nuisance parameters, as {{'name': [mean, standard deviation]}}.
{name}.gaussian_priors = {{}}
"""

_PARAM = """\
# {title}
data.experiments = ['{name}']
data.over_sampling = [1, 4]

# [start, min, max, width, scale, role]
data.parameters['omega_cdm'] = [0.119, 0.08, 0.16, 0.004, 1, 'cosmo']
data.parameters['h'] = [0.676, 0.55, 0.85, 0.01, 1, 'cosmo']
data.parameters['ln10^{{10}}A_s'] = [3.0, 2.0, 4.0, 0.05, 1, 'cosmo']

{nuisance}

{derived}

data.cosmo_arguments['omega_b'] = 0.022
data.cosmo_arguments['n_s'] = 0.97
data.cosmo_arguments['N_ur'] = 2.0328
data.cosmo_arguments['N_ncdm'] = 1
data.cosmo_arguments['m_ncdm'] = 0.06

data.N = 1000
data.write_step = 5
"""

_POWER_WORDS = {
    "adapter": "MontePythonLikelihood",
    "likelihood": "PowerMultipoles",
    "state": "As installed, they fit its synthetic example.",
    "title": "A direct fit to the synthetic example of covdisc-like, made with the values below.",
}
_XI_WORDS = {
    "adapter": "MontePythonXiLikelihood",
    "likelihood": "CorrelationFunction",
    "state": "Set data, window and z to those of your sample.",
    "title": "A direct fit to a correlation function with covdisc-like.",
}


def install_montepython(
    checkout: PathLike,
    *,
    name: str = "covdisc",
    prefix: str = "",
    xi: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Write a likelihood and an example input into a MontePython checkout.

    Each further sample is another installation, with its own `name` and `prefix`.

    Parameters
    ----------
    checkout : str or Path
        MontePython's folder.
    name : str
        That of the likelihood, and of its .param file in input/.
    prefix : str
        What to put before the names of its nuisance and derived parameters.
    xi : bool
        Install it for a correlation function. Its data, window and z are then left for you to set.
    overwrite : bool
        Whether to replace an installation of the same name.

    Returns
    -------
    list of Path
        The files that were written.
    """
    if (
        not (name.isidentifier() and name.isascii())
        or keyword.iskeyword(name)
        or name.endswith("data")
    ):
        raise InputError(
            f"The name must be a Python identifier that does not end in 'data': {name!r}."
        )
    root = expand_path(checkout, what="The MontePython folder")
    likelihoods = root / "montepython" / "likelihoods"
    if not likelihoods.is_dir():
        raise InputError(
            f"{root} is not a MontePython checkout: it has no montepython/likelihoods."
        )
    direct: dict[str, Any] = {"fit": "direct", "fiducial_omega_m": USUAL_OMEGA_M, "prefix": prefix}
    data, window = (f"{EXAMPLE_PREFIX}{file}.txt" for file in ("pk", "window"))
    options = Options(
        data=data,
        window=window,
        z=EXAMPLE_REDSHIFT,
        k_range=[0.02, 0.2],
        marginalise=True,
        **direct,
    )
    if xi:
        options = XiOptions(data="", z=1.0, s_range=[30, 160], **direct)
    words = (_XI_WORDS if xi else _POWER_WORDS) | {"name": name, "measured": options.measured}
    values = {key: getattr(options, key) for key in options.names()}
    values |= {"data": None, "z": None} if xi else {}
    parameters = ParameterSet(options)
    nuisance = {
        key: [p.value, *(p.uniform or (None, None)), p.step / 2, 1, "nuisance"]
        for key, p in parameters.priors.items()
        if p.step
    }
    derived = dict.fromkeys(parameters.derived, (0, None, None, 0, 1, "derived_lkl"))
    declarations = [
        "\n".join(f"data.parameters[{key!r}] = {list(entry)}" for key, entry in group.items())
        for group in (nuisance, derived)
    ]
    settings = "\n".join(f"{name}.{key} = {value!r}" for key, value in values.items())
    files = {
        likelihoods / name / "__init__.py": _MODULE.format(**words),
        likelihoods / name / f"{name}.data": _DATA.format(**words, options=settings),
        root / "input" / f"{name}.param": _PARAM.format(
            **words, nuisance=declarations[0], derived=declarations[1]
        ),
    }
    for path in files:
        check_writable(path, overwrite=overwrite)
    for path, text in files.items():
        with atomic_write(path, overwrite=overwrite) as file:
            file.write(text.encode())
    return list(files)
