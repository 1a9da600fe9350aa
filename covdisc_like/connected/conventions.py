"""How an estimator's shot noise and normalisation follow the galaxies that it is given."""

import logging
from dataclasses import dataclass, replace
from math import isfinite
from numbers import Real

from covdisc_like.data.measurement import Measurement
from covdisc_like.errors import InputError

log = logging.getLogger(__name__)

SHOT_NOISE_SOURCES = ("galaxies", "randoms", "fixed")
NORMALISATION_SOURCES = ("randoms", "galaxies", "product", "fixed")
TRISPECTRUM_CHOICES = (False, True, "damped", "response")

# The powers of Σ n̄w² and of Σ 1, both over the galaxies, to which each choice is proportional.
_NORMALISATION_POWERS = {
    "randoms": (0.0, 1.0),
    "galaxies": (1.0, 0.0),
    "product": (1.0, 1.0),
    "fixed": (0.0, 0.0),
}


@dataclass(frozen=True)
class EstimatorConventions:
    """Where a power spectrum estimator takes its shot noise and its normalisation from.

    Below, α is the weighted number of galaxies that were found over that of the randoms.

    Either source may instead be a number: the power of the number of galaxies as which that sum
    grows.

    Parameters
    ----------
    shot_noise_from : str or float
        "galaxies": it subtracts Σ w² over the galaxies, plus α² Σ w² over the randoms, as pypower
        and nbodykit do. "randoms": it subtracts (1 + α) α Σ w² over the randoms. "fixed": it
        subtracts the same number from every normalised spectrum, or nothing.
    normalisation_from : str or float, optional
        "randoms": it divides by α Σ n̄w² over the randoms, as nbodykit does for a survey.
        "galaxies": it divides by Σ n̄w² over the galaxies. "product": it divides by the integral of
        the galaxies' density times α times the randoms', as pypower does, or by N²/V in a periodic
        box. "fixed": it divides by the same number in every realisation. The default is "randoms"
        for a survey and "product" for a box.
    """

    shot_noise_from: str | float = "galaxies"
    normalisation_from: str | float | None = None

    def __post_init__(self) -> None:
        source = _checked("shot_noise_from", self.shot_noise_from, SHOT_NOISE_SOURCES)
        object.__setattr__(self, "shot_noise_from", source)
        if self.normalisation_from is not None:
            source = _checked("normalisation_from", self.normalisation_from, NORMALISATION_SOURCES)
            object.__setattr__(self, "normalisation_from", source)

    def normalisation_powers(self, *, periodic: bool) -> tuple[float, float]:
        """How the normalisation responds to the galaxies that were found.

        Parameters
        ----------
        periodic : bool
            Whether the survey is a periodic box, which sets the default normalisation.

        Returns
        -------
        (float, float)
            (a, b) such that it goes as (Σ n̄w²)^a (Σ 1)^b, with both sums over the galaxies.

        :meta private:
        """
        source = self.normalisation_from
        if source is None:
            source = "product" if periodic else "randoms"
        return _NORMALISATION_POWERS[source] if isinstance(source, str) else (0.0, source)

    def shot_noise_powers(self, *, periodic: bool) -> tuple[float, float] | None:
        """How the shot noise that is subtracted before normalising responds to the galaxies.

        Parameters
        ----------
        periodic : bool
            Whether the survey is a periodic box, which sets the default normalisation.

        Returns
        -------
        (float, float) or None
            (a, b) as in `normalisation_powers`, or None if the self pairs are subtracted.

        :meta private:
        """
        source = self.shot_noise_from
        if not isinstance(source, str):
            return 0.0, source
        fixed = self.normalisation_powers(periodic=periodic)
        return {"galaxies": None, "randoms": (0.0, 1.0), "fixed": fixed}[source]


def conventions_of(
    measurement: Measurement | None, given: EstimatorConventions | None
) -> EstimatorConventions:
    """Those that were `given`; and where they are at their defaults, those of the data's file."""
    given, usual = given or EstimatorConventions(), EstimatorConventions()
    stated = {
        name: value
        for name in ("shot_noise_from", "normalisation_from")
        if (value := getattr(measurement, name, None)) is not None
        and getattr(given, name) == getattr(usual, name) != value
    }
    for name, value in stated.items():
        log.info(f"The connected part takes `{name}: {value}`, as the data's file implies.")
    return replace(given, **stated)


def _checked(name: str, value: object, choices: tuple[str, ...]) -> str | float:
    """One of the choices, or a finite number, which a command line gives as text."""
    if isinstance(value, str) and value in choices:
        return value
    if isinstance(value, str | Real) and not isinstance(value, bool):
        try:
            if isfinite(float(value)):
                return float(value)
        except ValueError:
            pass
    raise InputError(
        f"{name} must be {', '.join(choices)}, or a power of the number of galaxies, "
        f"but is {value!r}."
    )
