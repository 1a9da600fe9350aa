"""Galaxy clustering likelihood with the analytic disconnected covariance of Li et al. (2019).

The names here are the public interface. Each is imported on first use, so that a chain does not
wait for the plots, nor a plot for Cobaya.
"""

import importlib
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "errors": ["InputError"],
    "emulator.emulate": ["EmulatorReport", "emulate"],
    "example": ["write_example"],
    "numerics.bins": ["Bins"],
    "numerics.double_bessel": ["double_bessel", "spline_bin_weights"],
    "numerics.power": ["Power"],
    "sample.sample": ["Sample"],
    "sample.reading": ["read_sample", "read_xi_sample"],
    "inference.standalone": ["Likelihood", "XiLikelihood"],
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
    "tasks.measure_products": ["MeasuredSurvey"],
    "tasks.model_power": ["ModelSpectrum", "model_power"],
    "tasks.fit_products": ["write_fit"],
    "samplers.montepython_install": ["install_montepython"],
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
