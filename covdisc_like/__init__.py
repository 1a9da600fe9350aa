"""Galaxy clustering likelihood with the analytic disconnected covariance of Li et al. (2019).

The names here are the public interface. Each is imported on first use, so that a chain does not
wait for the plots, nor a plot for Cobaya.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

_HOMES = {
    "errors": ["InputError"],
    "emulator.emulate": ["EmulatorReport", "emulate"],
    "example": ["write_example"],
    "numerics.bins": ["Bins"],
    "numerics.double_bessel": ["double_bessel", "spline_bin_weights"],
    "numerics.power": ["Power"],
    "sample.sample": ["Sample"],
    "sample.reading": ["read_sample", "read_xi_sample"],
    "standalone": ["Likelihood", "XiLikelihood"],
    "window.counting.catalogue": ["NoisyField", "Tracer"],
    "window.convolution": ["convolution_matrix", "convolve"],
    "window.field": ["approximate_window"],
    "window.measure": ["measure_tracer_windows", "measure_window"],
    "window.plane": ["AngularWindow", "ProjectedWindow"],
    "window.tracers": ["TracerWindows"],
    "window.window": ["Window"],
    "covariance.angular": ["angular_correlation_covariance", "angular_power_covariance"],
    "connected.analytic": ["AnalyticConnected"],
    "connected.conventions": ["EstimatorConventions"],
    "connected.for_xi": ["connected_for_xi"],
    "connected.survey_sums": ["PeriodicBox"],
    "covariance.carry_over": ["connected_wedges"],
    "connected.from_mocks": ["fit_connected"],
    "covariance.low_rank": ["ConnectedCovariance"],
    "covariance.comparison": ["CovarianceComparison", "compare_covariances"],
    "covariance.cross": ["cross_power_covariance"],
    "covariance.diagnostics": ["cumulative_signal_to_noise", "one_shape"],
    "covariance.diagonal": ["DiagonalCovariance"],
    "covariance.multipoles": ["MultipoleCovariance"],
    "covariance.projected": ["projected_power_covariance", "projected_xi_covariance"],
    "covariance.unbinned": ["double_bessel_covariance", "unbinned_covariance"],
    "covariance.wedges": ["WedgeCovariance"],
    "covariance.xi": ["xi_covariance", "xi_wedge_covariance"],
    "models.base": ["Geometry", "Model", "Parameter"],
    "models.linear": ["LinearPower"],
    "models.projection": ["Projection"],
    "models.template": ["growth_rate", "make_template", "read_template"],
    "forecasts.randoms": ["SyntheticRandoms", "make_randoms"],
    "io.stored.any_window": ["read_any_window", "write_any_window"],
    "io.stored.connected": ["read_connected", "write_connected"],
    "io.describe": ["describe_file"],
    "io.formats.field_window": ["read_field_window"],
    "io.covariances": ["read_covariance", "write_covariance"],
    "io.measurements": ["read_measurement"],
    "io.mocks": ["read_mocks"],
    "io.stored.power": ["read_power", "write_power"],
    "io.randoms": ["RandomsChunk", "read_randoms"],
    "io.window_matrix": ["read_window_matrix"],
    "io.stored.window": ["read_window", "write_window"],
    "plots.comparison": ["plot_comparison"],
    "plots.covariance": ["plot_correlation", "plot_signal_to_noise", "plot_slices"],
    "plots.fit": ["plot_fit"],
    "plots.window": ["plot_window"],
    "tasks.fit": ["BestFit", "best_fit"],
    "samplers.cobaya_likelihood": ["CorrelationFunction", "PowerMultipoles"],
    "tasks.forecast": ["Forecast", "forecast"],
    "tasks.forecast_products": ["write_forecast"],
    "tasks.measure": ["measure"],
    "estimator.results": ["MeasuredSurvey"],
    "tasks.model_power": ["ModelSpectrum", "model_power"],
    "tasks.fit_products": ["write_fit"],
    "samplers.montepython_install": ["install_montepython"],
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_MODULES)

if TYPE_CHECKING:  # the same names, for type checkers and editors
    from covdisc_like.connected.analytic import AnalyticConnected as AnalyticConnected
    from covdisc_like.connected.conventions import EstimatorConventions as EstimatorConventions
    from covdisc_like.connected.for_xi import connected_for_xi as connected_for_xi
    from covdisc_like.connected.from_mocks import fit_connected as fit_connected
    from covdisc_like.connected.survey_sums import PeriodicBox as PeriodicBox
    from covdisc_like.covariance.angular import (
        angular_correlation_covariance as angular_correlation_covariance,
    )
    from covdisc_like.covariance.angular import angular_power_covariance as angular_power_covariance
    from covdisc_like.covariance.carry_over import connected_wedges as connected_wedges
    from covdisc_like.covariance.comparison import CovarianceComparison as CovarianceComparison
    from covdisc_like.covariance.comparison import compare_covariances as compare_covariances
    from covdisc_like.covariance.cross import cross_power_covariance as cross_power_covariance
    from covdisc_like.covariance.diagnostics import (
        cumulative_signal_to_noise as cumulative_signal_to_noise,
    )
    from covdisc_like.covariance.diagnostics import one_shape as one_shape
    from covdisc_like.covariance.diagonal import DiagonalCovariance as DiagonalCovariance
    from covdisc_like.covariance.low_rank import ConnectedCovariance as ConnectedCovariance
    from covdisc_like.covariance.multipoles import MultipoleCovariance as MultipoleCovariance
    from covdisc_like.covariance.projected import (
        projected_power_covariance as projected_power_covariance,
    )
    from covdisc_like.covariance.projected import projected_xi_covariance as projected_xi_covariance
    from covdisc_like.covariance.unbinned import (
        double_bessel_covariance as double_bessel_covariance,
    )
    from covdisc_like.covariance.unbinned import unbinned_covariance as unbinned_covariance
    from covdisc_like.covariance.wedges import WedgeCovariance as WedgeCovariance
    from covdisc_like.covariance.xi import xi_covariance as xi_covariance
    from covdisc_like.covariance.xi import xi_wedge_covariance as xi_wedge_covariance
    from covdisc_like.emulator.emulate import EmulatorReport as EmulatorReport
    from covdisc_like.emulator.emulate import emulate as emulate
    from covdisc_like.errors import InputError as InputError
    from covdisc_like.estimator.results import MeasuredSurvey as MeasuredSurvey
    from covdisc_like.example import write_example as write_example
    from covdisc_like.forecasts.randoms import SyntheticRandoms as SyntheticRandoms
    from covdisc_like.forecasts.randoms import make_randoms as make_randoms
    from covdisc_like.io.covariances import read_covariance as read_covariance
    from covdisc_like.io.covariances import write_covariance as write_covariance
    from covdisc_like.io.describe import describe_file as describe_file
    from covdisc_like.io.formats.field_window import read_field_window as read_field_window
    from covdisc_like.io.measurements import read_measurement as read_measurement
    from covdisc_like.io.mocks import read_mocks as read_mocks
    from covdisc_like.io.randoms import RandomsChunk as RandomsChunk
    from covdisc_like.io.randoms import read_randoms as read_randoms
    from covdisc_like.io.stored.any_window import read_any_window as read_any_window
    from covdisc_like.io.stored.any_window import write_any_window as write_any_window
    from covdisc_like.io.stored.connected import read_connected as read_connected
    from covdisc_like.io.stored.connected import write_connected as write_connected
    from covdisc_like.io.stored.power import read_power as read_power
    from covdisc_like.io.stored.power import write_power as write_power
    from covdisc_like.io.stored.window import read_window as read_window
    from covdisc_like.io.stored.window import write_window as write_window
    from covdisc_like.io.window_matrix import read_window_matrix as read_window_matrix
    from covdisc_like.models.base import Geometry as Geometry
    from covdisc_like.models.base import Model as Model
    from covdisc_like.models.base import Parameter as Parameter
    from covdisc_like.models.linear import LinearPower as LinearPower
    from covdisc_like.models.projection import Projection as Projection
    from covdisc_like.models.template import growth_rate as growth_rate
    from covdisc_like.models.template import make_template as make_template
    from covdisc_like.models.template import read_template as read_template
    from covdisc_like.numerics.bins import Bins as Bins
    from covdisc_like.numerics.double_bessel import double_bessel as double_bessel
    from covdisc_like.numerics.double_bessel import spline_bin_weights as spline_bin_weights
    from covdisc_like.numerics.power import Power as Power
    from covdisc_like.plots.comparison import plot_comparison as plot_comparison
    from covdisc_like.plots.covariance import plot_correlation as plot_correlation
    from covdisc_like.plots.covariance import plot_signal_to_noise as plot_signal_to_noise
    from covdisc_like.plots.covariance import plot_slices as plot_slices
    from covdisc_like.plots.fit import plot_fit as plot_fit
    from covdisc_like.plots.window import plot_window as plot_window
    from covdisc_like.sample.reading import read_sample as read_sample
    from covdisc_like.sample.reading import read_xi_sample as read_xi_sample
    from covdisc_like.sample.sample import Sample as Sample
    from covdisc_like.samplers.cobaya_likelihood import CorrelationFunction as CorrelationFunction
    from covdisc_like.samplers.cobaya_likelihood import PowerMultipoles as PowerMultipoles
    from covdisc_like.samplers.montepython_install import install_montepython as install_montepython
    from covdisc_like.standalone import Likelihood as Likelihood
    from covdisc_like.standalone import XiLikelihood as XiLikelihood
    from covdisc_like.tasks.fit import BestFit as BestFit
    from covdisc_like.tasks.fit import best_fit as best_fit
    from covdisc_like.tasks.fit_products import write_fit as write_fit
    from covdisc_like.tasks.forecast import Forecast as Forecast
    from covdisc_like.tasks.forecast import forecast as forecast
    from covdisc_like.tasks.forecast_products import write_forecast as write_forecast
    from covdisc_like.tasks.measure import measure as measure
    from covdisc_like.tasks.model_power import ModelSpectrum as ModelSpectrum
    from covdisc_like.tasks.model_power import model_power as model_power
    from covdisc_like.window.convolution import convolution_matrix as convolution_matrix
    from covdisc_like.window.convolution import convolve as convolve
    from covdisc_like.window.counting.catalogue import NoisyField as NoisyField
    from covdisc_like.window.counting.catalogue import Tracer as Tracer
    from covdisc_like.window.field import approximate_window as approximate_window
    from covdisc_like.window.measure import measure_tracer_windows as measure_tracer_windows
    from covdisc_like.window.measure import measure_window as measure_window
    from covdisc_like.window.plane import AngularWindow as AngularWindow
    from covdisc_like.window.plane import ProjectedWindow as ProjectedWindow
    from covdisc_like.window.tracers import TracerWindows as TracerWindows
    from covdisc_like.window.window import Window as Window
else:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
