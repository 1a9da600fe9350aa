"""Whether a model's power may diverge towards k = 0, as it does with local non-Gaussianity."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from covdisc_like.models import base
from covdisc_like.models.external import External
from covdisc_like.models.fiducial import Fiducial

# In h/Mpc. From the first of these to the second, an ordinary spectrum rises or is flat.
_LOWEST_K = np.geomspace(2e-4, 2e-3, 4)
_STEEP_FALL = 1.5


def is_steep(
    kind: type[base.Model],
    settings: Mapping[str, Any],
    fiducial: Fiducial,
    tables_of: Callable[..., Any],
) -> bool:
    """A user's class is tried away from its default values. A function has none, so it may be.

    `tables_of(kind, linear)` runs the class's slow stage, or remembers it.
    """
    if kind.__module__.startswith(f"{__package__}."):
        return kind is External
    model = kind(_LOWEST_K, (0, 2, 4), **settings)
    own = kind.nuisance_parameters(settings)
    values = {name: parameter.value + (parameter.step or 1.0) for name, parameter in own.items()}
    geometry = base.Geometry(fiducial.growth_rate, 1.0, 1.0)
    with np.errstate(all="ignore"):
        power = model.power(model.project(tables_of(kind, fiducial.linear), geometry), values)
    return bool(abs(power[0, 0]) > _STEEP_FALL * abs(power[0, 1]))
