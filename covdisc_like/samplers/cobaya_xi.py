"""The Cobaya likelihood of a correlation function."""

from covdisc_like.inference.xi.likelihood import XiLikelihood
from covdisc_like.samplers.cobaya_likelihood import ClusteringLikelihood


class CorrelationFunction(ClusteringLikelihood):
    """Galaxy correlation function multipoles or wedges under the analytic disconnected covariance
    of Li et al. (2019), recomputed from the model as the chain runs."""

    _core_class = XiLikelihood
