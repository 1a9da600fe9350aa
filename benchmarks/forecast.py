"""The errors of yaml/forecast.yaml beside those of a chain on its own noiseless measurement.

python benchmarks/forecast.py
"""

import logging
import tempfile
import time
from pathlib import Path

from chains import NAME, chain, moments, shipped_input
from cobaya.yaml import yaml_load_file

from covdisc_like.tasks.forecast import forecast
from covdisc_like.tasks.forecast_products import write_forecast


def main(folder):
    logging.disable(logging.WARNING)
    start = time.process_time()
    result = forecast(shipped_input("forecast", cache=False, draw_marginalised=True))
    write_forecast(folder, result)
    print(f"The forecast took {time.process_time() - start:.0f} s of CPU time, with no cache.")

    info = yaml_load_file(str(folder / "chain.yaml"))
    del info["output"]
    rows = chain(info, 15_000, 1, covmat=info["sampler"]["mcmc"]["covmat"])

    finer = shipped_input("forecast")
    finer["likelihood"][NAME]["survey"] |= {"count": 400_000, "pairs": 4e7, "seed": 1}
    of_finer = forecast(finer).errors
    for name, mean, width in zip(result.errors, *moments([rows], result.errors), strict=True):
        error = result.errors[name]
        print(
            f"{name:11} Fisher {error:.4g}, chain {width:.4g} (ratio {error / width:.3f}), whose "
            f"mean is {(mean - result.fiducial[name]) / error:+.2f} sigma from the truth; "
            f"{of_finer[name]:.4g} with four times the randoms and pairs"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
