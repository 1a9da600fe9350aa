import gaussian_surveys as gaussian
import numpy as np

import covdisc_like as cd


def test_surveys_with_holes_and_weights_return_b1_and_f_through_their_own_window(tmp_path):
    """The holes lower the power by a quarter, and the weights raise the shot noise by a fifth."""
    surveys = gaussian.GaussianSurveys()
    galaxies, randoms = [surveys.galaxies(seed) for seed in range(6)], surveys.randoms(4)
    options = {"z": gaussian.Z, "k_edges": (0.02, 0.12, 0.02), "ells": (0, 2), "pairs": 1e6}
    result = cd.measure(galaxies, randoms, each=True, output=tmp_path, cores=1, **options)
    spectra = np.array([own.values.ravel() for own in result.spectra.values()])
    (b1, f), _ = gaussian.fitted(
        cd.read_sample(tmp_path / "pk.txt", tmp_path / "window.txt"), spectra
    )
    assert abs(b1 - gaussian.B1) < 0.12 and abs(f - gaussian.F) < 0.25
