"""Whether a best χ² speaks against the model or the covariance."""

from logging import Logger

from scipy.special import chdtrc

# A χ² that is this unlikely draws a warning, unless it is so near to 0 that the data have no noise.
_UNLIKELY, _NOISELESS = 1e-3, 0.1


def warn_of_misfit(log: Logger, chi2: float, degrees_of_freedom: float) -> None:
    """Of a best χ² that the data would hardly give, if the model and the covariance were right."""
    chance = chdtrc(degrees_of_freedom, chi2)
    if chance < _UNLIKELY or (1 - chance < _UNLIKELY and chi2 > _NOISELESS * degrees_of_freedom):
        log.warning(
            f"The best chi2 is {chi2:.1f} for about {degrees_of_freedom:.0f} degrees of freedom, "
            f"with a probability to exceed of {chance:.4g}. So the errors cannot be trusted: the "
            "model or the covariance is not that of the data. Check the scale cuts, and that the "
            "window, the shot noise and the normalisation are the estimator's."
        )
