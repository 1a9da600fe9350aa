"""Check that the tests notice plausible slips in the physics.

    python benchmarks/mutations.py [WORD ...]

Each slip is made in a temporary copy of the tree, which has no ../shared beside it, and its test
must then fail. The script fails if a slip survives, or if its text is no longer in the source
exactly once. Words choose the slips whose names hold them. Run it where the tests pass.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Slip(NamedTuple):
    """In `file` of the package, `right` becomes `wrong`. `test`, within tests/, must fail."""

    name: str
    file: str
    right: str
    wrong: str
    test: str


SLIPS = [
    Slip(
        "convolution cached without W0",
        "window/convolution.py",
        "window.field, window.w0, bins",
        "window.field, bins",
        "inference/test_likelihood.py::test_the_estimators_normalisation",
    ),
    Slip(
        "S0 takes the given alpha twice",
        "window/counting/galaxies.py",
        "alpha * randoms.alpha * randoms",
        "alpha * alpha * randoms",
        "window/test_version_2.py::test_the_galaxies_give_the_estimators_own_sums",
    ),
    Slip(
        "effective power takes 0.4 of the edges",
        "window/effective.py",
        "0.5 if edges",
        "0.4 if edges",
        "covariance/test_effective_power.py::"
        "test_without_holes_it_is_the_mean_of_the_true_and_the_convolved_power",
    ),
    Slip(
        "window matrix's tail has no constant",
        "window/own_matrix.py",
        "(0, -1, -2)",
        "(-1, -2, -3)",
        "inference/test_closed_forms.py::"
        "test_a_window_matrix_keeps_a_constant_past_the_end_of_the_model",
    ),
    Slip(
        "cross volume ignores the estimator's W0",
        "window/window.py",
        "volumes[1] * ratio,",
        "volumes[1],",
        "window/test_volumes.py",
    ),
    Slip(
        "volumes of two regions are summed",
        "window/window.py",
        "effective_volumes(w0, s0, np.asarray(zero_lag))",
        "EffectiveVolumes(*np.add(self.volumes, other.volumes))",
        "window/test_volumes.py",
    ),
    Slip(
        "xi connected carry-over x 1.05",
        "covariance/carry_over.py",
        "survey.normalisation(pair) *",
        "1.05 * survey.normalisation(pair) *",
        "covariance/test_pair_counts.py::"
        "test_a_connected_change_of_amplitude_carries_over_to_one_of_xi",
    ),
    Slip(
        "diagonal limit's cross term x 0.8",
        "covariance/diagonal.py",
        "[1, 2 * shot_noise,",
        "[1, 1.6 * shot_noise,",
        "covariance/test_diagonal.py::test_each_volume_divides_its_own_term",
    ),
    Slip(
        "rings weighted as shells",
        "covariance/machinery/band_powers.py",
        "k ** (2 if self.filters else 1)",
        "k**2",
        "covariance/test_band_powers.py::test_angular_spectra_against_brute_force",
    ),
    Slip(
        "disconnected kernel x 0.95",
        "covariance/machinery/couplings.py",
        "2 / window.w0**2",
        "1.9 / window.w0**2",
        "covariance/test_multipoles.py::test_gaussian_window_against_sums_over_wavevectors",
    ),
    Slip(
        "curved sky's turning x 0.8",
        "covariance/machinery/curved_sky.py",
        "prefactor / 4 *",
        "prefactor / 5 *",
        "covariance/test_curved_sky.py::test_pairs_at_fixed_angles_against_sums_over_wavevectors",
    ),
    Slip(
        "projection mixes the power at the edges",
        "covariance/projected.py",
        "equations, edges=False)",
        "equations, edges=True)",
        "covariance/test_effective_power.py::test_a_projection_sees_the_holes_but_not_the_edges",
    ),
    Slip(
        "wedges from multipoles take a flat sky",
        "covariance/wedges.py",
        "ells),\n                equations=equations,",
        'ells),\n                equations="paper",',
        "covariance/test_curved_sky.py::test_wedges_from_multipoles_get_the_curved_sky",
    ),
    Slip(
        "xi connected normalised by N",
        "connected/for_xi.py",
        "normalisation_from=2",
        "normalisation_from=1",
        "connected/test_analytic.py::"
        "test_pair_counts_are_divided_by_the_square_of_the_number_of_galaxies",
    ),
    Slip(
        "xi connected keeps self pairs",
        "connected/for_xi.py",
        'shot_noise_from="galaxies"',
        'shot_noise_from="randoms"',
        "connected/test_analytic.py::"
        "test_pair_counts_of_unclustered_galaxies_have_no_connected_part",
    ),
    Slip(
        "xi connected x 0.9 in a fit",
        "connected/for_xi.py",
        "response=response)",
        "response=0.95 * response)",
        "sample/test_xi.py::test_the_area_factor_is_the_window_added_to_itself",
    ),
    Slip(
        "xi connected normalised as by pypower",
        "connected/for_xi.py",
        "normalisation_from=2",
        'normalisation_from="product"',
        "connected/test_analytic.py::"
        "test_pair_counts_are_divided_by_the_square_of_the_number_of_galaxies",
    ),
    Slip(
        "tidal bias of haloes x 0.75",
        "connected/kernels.py",
        "b_g2 = -2 * (b1 - 1) / 7",
        "b_g2 = -1.5 * (b1 - 1) / 7",
        "connected/test_analytic.py::"
        "test_the_default_biases_are_those_of_haloes_that_move_with_the_matter",
    ),
    Slip(
        "self pairs include the randoms'",
        "connected/survey_sums.py",
        "window.s0 - alpha * window.counts.sums[1, 2]",
        "window.s0",
        "connected/test_analytic.py::test_the_noise_of_the_randoms_adds_nothing",
    ),
    Slip(
        "long modes of the number take the signal's window",
        "connected/survey_sums.py",
        "[[0, 1, 3], [1, 2, 4], [3, 4, 5]]",
        "[[0, 1, 0], [1, 2, 1], [0, 1, 0]]",
        "connected/test_analytic.py::"
        "test_pair_counts_are_divided_by_the_square_of_the_number_of_galaxies",
    ),
    Slip(
        "unequal weights leave the counts' noise alone",
        "connected/survey_sums.py",
        "excess * poisson *",
        "poisson *",
        "connected/test_analytic.py::test_the_sums_and_the_table_agree_where_they_should",
    ),
    Slip(
        "forecast shot noise x 0.8, box",
        "sample/matched_window.py",
        "return self.volume, self.shot_noise",
        "return self.volume, 0.8 * self.shot_noise",
        "forecasts/test_forecast.py::test_the_error_of_an_amplitude_counts_the_modes",
    ),
    Slip(
        "approximate window's shot noise x 0.9",
        "sample/matched_window.py",
        "shot_noise=self.shot_noise, volume",
        "shot_noise=0.9 * self.shot_noise, volume",
        "inference/test_closed_forms.py::test_an_approximate_window_is_exact_for_a_uniform_ball",
    ),
    Slip(
        "forecast shot noise x 0.8, box's connected part",
        "sample/power_transform.py",
        "PeriodicBox(*self.survey.box())",
        "PeriodicBox(self.survey.volume, 0.8 * self.survey.shot_noise)",
        "inference/test_connected_in_fits.py::test_the_command_adds_it",
    ),
    Slip(
        "stored part of wedges x 0.8",
        "sample/power_transform.py",
        "matrix: mixing @",
        "matrix: 0.8 * mixing @",
        "cli/test_covariance.py::test_each_statistic",
    ),
    Slip(
        "xi connected without area factor, Sample",
        "sample/sample.py",
        "part(**theory)) / self.area_factor",
        "part(**theory))",
        "sample/test_xi.py::test_the_area_factor_is_the_window_added_to_itself",
    ),
    Slip(
        "forecast shot noise x 0.8, box of xi",
        "sample/xi_transform.py",
        "or self.survey.box()",
        "or (self.survey.volume, 0.8 * self.survey.shot_noise)",
        "sample/test_xi.py::test_a_box_has_the_closed_form_variance",
    ),
    Slip(
        "eft's shot4 goes as k^4 mu^2",
        "models/eft.py",
        "stochastic[1] ** 2",
        "stochastic[1] * k_squared",
        "models/test_eft.py::test_equals_velocileptors",
    ),
    Slip(
        "fiducial distance from the usual Omega_m",
        "models/fiducial.py",
        "comoving_distance(self.z, self.omega_m)",
        "comoving_distance(self.z, USUAL_OMEGA_M)",
        "models/test_fiducial.py",
    ),
    Slip(
        "Kaiser's boost inverted with f / 2",
        "models/fiducial.py",
        "0.0)) - f / 3)",
        "0.0)) - f / 2)",
        "models/test_fiducial.py",
    ),
    Slip(
        "bare template grows with the usual Omega_m",
        "models/fiducial.py",
        "self.omega_m or USUAL_OMEGA_M",
        "USUAL_OMEGA_M",
        "models/test_fiducial.py",
    ),
    Slip(
        "halo's satellites share one dispersion",
        "models/halo.py",
        "sigma_sA * radius_B / radius_A",
        "sigma_sA",
        "models/test_halo.py::test_equals_the_sum_over_sixteen_pairs",
    ),
    Slip(
        "kaiser's shot0 misses the volume factor",
        "models/kaiser.py",
        'params["shot0"] * volume',
        'params["shot0"]',
        "models/test_kaiser.py::test_equals_direct_integration",
    ),
    Slip(
        "xi broadband prior x 10",
        "inference/broadband.py",
        "GAUSSIAN_WIDTH = 3.0",
        "GAUSSIAN_WIDTH = 30.0",
        "inference/test_closed_forms.py::test_the_broadband_of_xi_has_its_prior",
    ),
    Slip(
        "xi broadband's Gaussians 25% wider",
        "inference/broadband.py",
        "(0.008, 0.016, 0.032)",
        "(0.01, 0.02, 0.04)",
        "inference/test_closed_forms.py::test_the_broadband_of_xi_has_its_prior",
    ),
    Slip(
        "growth rate taken at k = 0.01",
        "inference/cosmology.py",
        "_GROWTH_K = 0.1",
        "_GROWTH_K = 0.01",
        "models/test_fiducial.py",
    ),
    Slip(
        "Sellentin-Heavens with n for n - 1",
        "inference/covariance.py",
        "(self._n_mocks - 1))",
        "self._n_mocks)",
        "inference/test_likelihood.py::test_corrections_for_the_number_of_mocks",
    ),
    Slip(
        "marginalised variances transposed",
        "inference/gaussian.py",
        "** 2).sum(axis=0)",
        "** 2).sum(axis=1)",
        "forecasts/test_closed_forms.py::"
        "test_correlated_parameters_that_are_integrated_out_keep_their_errors",
    ),
    Slip(
        "marginalised draws transposed",
        "inference/likelihood.py",
        "noise, lower=1, trans=1",
        "noise, lower=1, trans=0",
        "inference/test_closed_forms.py::"
        "test_draws_of_correlated_parameters_have_their_conditional_covariance",
    ),
    Slip(
        "refresh forgets b1 and f",
        "inference/refresh.py",
        "candidate.terms), candidate.theory)",
        "candidate.terms), None)",
        "inference/test_closed_forms.py::test_a_refresh_takes_the_whole_best_fit",
    ),
    Slip(
        "refresh forgets the marginalised parameters",
        "inference/refresh.py",
        "candidate.comparison.power(candidate.terms)",
        "candidate.terms[-1]",
        "inference/test_closed_forms.py::test_a_refresh_takes_the_whole_best_fit",
    ),
    Slip(
        "xi connected without area factor, refresh",
        "inference/sample_covariance.py",
        "whole / self._area_factor",
        "whole",
        "samplers/test_correlation_function.py::"
        "test_a_refresh_divides_both_parts_by_the_area_factor",
    ),
    Slip(
        "xi connected area factor to the 0.9",
        "inference/sample_covariance.py",
        "block.sample.area_factor, False",
        "block.sample.area_factor**0.9, False",
        "samplers/test_correlation_function.py::test_connected_parts_and_the_area_factor",
    ),
    Slip(
        "scale_connected by the mean ratio",
        "inference/sample_covariance.py",
        "np.outer(scale, scale) *",
        "scale.mean() ** 2 *",
        "inference/test_closed_forms.py::test_a_scaled_part_follows_the_monopole_bin_by_bin",
    ),
    Slip(
        "stored part gets the Hartlap factor",
        "inference/sample_covariance.py",
        "None)(matrix))",
        "None)(matrix)) / hartlap_factor(size, mocks or 10**9)",
        "inference/test_closed_forms.py::"
        "test_hartlaps_factor_is_for_the_mocks_and_not_for_a_part_that_is_added",
    ),
    Slip(
        "first power x 1.05",
        "inference/sample_covariance.py",
        "design.T @ data), terms",
        "design.T @ data), 1.05 * terms",
        "inference/test_closed_forms.py::"
        "test_the_first_covariance_is_the_true_one_if_the_data_have_the_linear_shape",
    ),
    Slip(
        "negative power is clipped by 0.8",
        "inference/sample_covariance.py",
        "power - self._to_multipoles",
        "power - 0.8 * self._to_multipoles",
        "inference/test_likelihood.py::test_no_wall_where_the_power_cancels_the_shot_noise",
    ),
    Slip(
        "BAO growth rate at z = 0",
        "inference/theory.py",
        "sigma8, template.growth_rate",
        "sigma8, Fiducial(0.0, None, template.linear).growth_rate",
        "inference/test_cases.py::"
        "test_bao_takes_the_growth_rate_of_its_template_at_the_samples_redshift",
    ),
    Slip(
        "Hessian loses its cross terms",
        "forecasts/fisher.py",
        "= bend / (4",
        "= (i == j) * bend / (4",
        "forecasts/test_closed_forms.py::test_another_likelihood_brings_its_correlations",
    ),
    Slip(
        "forecast shot noise x 0.8, survey's window",
        "forecasts/planned.py",
        "return window, randoms",
        "return window.for_estimator(shot_noise=0.8 * window.shot_noise), randoms",
        "forecasts/test_closed_forms.py::"
        "test_a_survey_has_the_variance_of_feldman_kaiser_and_peacock",
    ),
    Slip(
        "forecast counts 1.25 times the galaxies",
        "forecasts/planned.py",
        "n_galaxies=randoms.n_galaxies, progress",
        "n_galaxies=1.25 * randoms.n_galaxies, progress",
        "forecasts/test_closed_forms.py::"
        "test_a_survey_has_the_variance_of_feldman_kaiser_and_peacock",
    ),
    Slip(
        "forecast shot noise without the randoms'",
        "forecasts/planned.py",
        '"estimator_alpha": USUAL_ALPHA',
        '"estimator_alpha": 0.0',
        "forecasts/test_closed_forms.py::"
        "test_a_survey_has_the_variance_of_feldman_kaiser_and_peacock",
    ),
    Slip(
        "forecast shot noise x 0.8, box's option",
        "forecasts/planned.py",
        "window = None\n",
        'window, options = None, options | {"shot_noise": 0.8 * options["shot_noise"]}\n',
        "forecasts/test_forecast.py::test_the_error_of_an_amplitude_counts_the_modes",
    ),
    Slip(
        "effective redshift weighted by w",
        "forecasts/randoms.py",
        "weights=self.nbar * self.weight**2",
        "weights=self.weight",
        "forecasts/test_closed_forms.py::"
        "test_a_survey_has_the_variance_of_feldman_kaiser_and_peacock",
    ),
    Slip(
        "forecast's survey placed with the usual Omega_m",
        "forecasts/randoms.py",
        "comoving_distance(self.z, self.omega_m)",
        "comoving_distance(self.z, 0.31)",
        "forecasts/test_closed_forms.py::"
        "test_a_survey_has_the_variance_of_feldman_kaiser_and_peacock",
    ),
    Slip(
        "forecast shot noise x 0.8, density of the randoms",
        "forecasts/randoms.py",
        "positions, self.nbar, self.weight",
        "positions, 1.25 * self.nbar, self.weight",
        "forecasts/test_closed_forms.py::"
        "test_a_survey_has_the_variance_of_feldman_kaiser_and_peacock",
    ),
    Slip(
        "forecast noise x 0.8",
        "tasks/forecast.py",
        "mean + noise",
        "mean + 0.8 * noise",
        "forecasts/test_closed_forms.py::test_the_synthetic_measurement_has_the_noise_of_its_modes",
    ),
    Slip(
        "emulator gives every sample the first spectrum",
        "emulator/surrogate.py",
        "-1)[sample])",
        "-1)[0])",
        "emulator/test_parts.py::test_each_sample_gets_its_own_spectrum_and_growth_rate",
    ),
]


def outcome(slip: Slip) -> tuple[bool, str]:
    """Whether the slip was caught, and by which test or why not."""
    source = (ROOT / "covdisc_like" / slip.file).read_text(encoding="utf-8")
    if source.count(slip.right) != 1:
        return False, f"its text is in {slip.file} {source.count(slip.right)} times"
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder) / "tree"
        for name in ("covdisc_like", "tests", "data", "yaml"):
            shutil.copytree(ROOT / name, tree / name)
        shutil.copy(ROOT / "pyproject.toml", tree)
        changed = source.replace(slip.right, slip.wrong)
        (tree / "covdisc_like" / slip.file).write_text(changed, encoding="utf-8")
        result = subprocess.run(
            [sys.executable, "-m", "pytest", "-xq", "--tb=no", "-rf", f"tests/{slip.test}"],
            cwd=tree,
            env=os.environ | {"PYTHONPATH": str(tree), "COLUMNS": "400"},
            capture_output=True,
            text=True,
        )
    # A crash says nothing of the physics, so only a failed assertion counts.
    if failure := re.search(r"^FAILED (.+?) - (assert|AssertionError)", result.stdout, re.M):
        return True, failure[1]
    lines = (result.stdout + result.stderr).strip().splitlines()
    return False, lines[-1] if result.returncode == 0 else " ".join(lines[-2:])


def main(words: list[str]) -> int:
    chosen = [slip for slip in SLIPS if not words or any(word in slip.name for word in words)]
    missed = 0
    for slip in chosen:
        is_caught, detail = outcome(slip)
        missed += not is_caught
        print(f"{'caught' if is_caught else 'MISSED'}  {slip.name}: {detail}", flush=True)
    print(f"{len(chosen) - missed} of {len(chosen)} slips were caught.")
    return int(missed > 0 or not chosen)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
