"""The likelihood of one sample's correlation function, free of any sampler."""

from covdisc_like.inference.likelihood import SampleLikelihood
from covdisc_like.inference.xi.analytic import AnalyticXiCovariance
from covdisc_like.inference.xi.options import XiOptions
from covdisc_like.inference.xi.response import XiResponse


class XiLikelihood(SampleLikelihood):
    """The models and the refreshes are those of the power spectrum."""

    options_class = XiOptions
    response_class = XiResponse
    covariance_class = AnalyticXiCovariance
