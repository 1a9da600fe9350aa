"""Every timing in one run, on one thread unless stated, for 3 x 78 bins.

    python benchmarks/speed.py --json FILE [--only PART ...]

It uses the ngc_z3 window and randoms in $COVDISC_DATA if that is set, and synthetic ones otherwise.
The data are synthetic.
"""

import os

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))

import argparse
import json
import logging
import platform
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
from chains import NAME, ROOT
from cobaya import Likelihood, get_model
from cobaya.output import get_output
from cobaya.sampler import get_sampler
from scipy.linalg.lapack import dpotrf

import covdisc_like as cd

BINS = cd.Bins.linear(0.01, 0.4, 0.005)
TRUTH = json.loads((ROOT / "data" / "truth.json").read_text())
BOSS = os.environ.get("COVDISC_DATA")
WINDOW = str(Path(BOSS, "ngc_z3/window.txt") if BOSS else ROOT / "data/window.txt")


def seconds(*calls, rounds=60, repeat=20, clock=time.process_time):
    """The median time of each call. They take turns, so that a busy machine slows them alike."""
    times = np.empty((rounds, len(calls)))
    for row in times:
        for index, call in enumerate(calls):
            start = clock()
            for _ in range(repeat):
                call()
            row[index] = (clock() - start) / repeat
    return np.median(times, axis=0).tolist()


def cobaya_input(folder, **options):
    given = {"data": str(folder / "pk.txt"), "window": WINDOW, "z": 0.61, **options}
    return {"likelihood": {NAME: given}, "debug": logging.ERROR}


def write_data(folder):
    """A draw from the kaiser model and its covariance."""

    def save(values):
        table = np.transpose([BINS.lower, BINS.upper, *values.reshape(3, -1)])
        np.savetxt(folder / "pk.txt", table, header="k_min k_max P0 P2 P4")

    save(np.zeros(3 * len(BINS)))
    model = get_model(cobaya_input(folder, update_every=1))
    model.loglike(TRUTH)
    true = model.likelihood[NAME].latest
    random = np.random.default_rng(0)
    save(random.multivariate_normal(true.model, true.gaussian.matrix, method="cholesky"))
    cd.write_power(folder / "power.txt", model.likelihood[NAME].core.response.as_power(true.power))


def refresh(folder, **options):
    core = get_model(cobaya_input(folder, **options)).likelihood[NAME].core
    point = core.evaluate(TRUTH | {"bao_damping": 1.0})
    matrix = core.covariance(point.power)
    whole, exact, cholesky = seconds(
        partial(core.refreshed, point.power, point.theory),
        partial(core.gaussian, point.power, point.theory, core.covariance),
        partial(dpotrf, matrix.T, lower=1, clean=0),
    )
    return {
        "refresh_seconds": whole,
        "cholesky_seconds": cholesky,
        "refresh_over_cholesky": whole / cholesky,
        "exact_refresh_over_cholesky": exact / cholesky,
    }


class Empty(Likelihood):
    def get_allow_agnostic(self):
        return True

    def logp(self, _derived, **params):
        _derived.update(dict.fromkeys(self.output_params, 0.0))
        return 0.0


def step_times(info, held=()):
    """A call of `logposterior` with all but the `held` parameters moving, and an empty one."""
    model = get_model(info)
    params = model.info()["params"]
    empty = get_model({"likelihood": {"empty": Empty}, "params": params, "debug": logging.ERROR})
    random = np.random.default_rng(0)
    points = np.array([model.prior.reference(random_state=random) for _ in range(50)])
    still = np.isin(list(model.parameterization.sampled_params()), held)
    points[:, still] = points[0, still]
    moving = cycle(points)
    calls = [lambda each=each: each.logposterior(next(moving)) for each in (model, empty)]
    return seconds(*calls, rounds=40, repeat=50)


def steps(folder):
    geometry = ("fsigma8", "alpha_par", "alpha_perp")
    cases = {
        "step": ({}, ()),
        "exact_step": ({"update_every": 1}, ()),
        "eft_step": ({"model": "eft"}, geometry),
        "eft_marginalised_step": ({"model": "eft", "marginalise": True}, geometry),
        "eft_alphas_step": ({"model": "eft"}, ()),
        "halo_step": ({"model": "halo"}, geometry),
    }
    results = {}
    for name, (options, held) in cases.items():
        # Refreshes are timed apart. Calls from outside a chain would each get a new covariance.
        unrefreshed = {} if "update_every" in options else {"max_refreshes": 0}
        own, empty = step_times(cobaya_input(folder, **unrefreshed | options), held)
        results |= {f"{name}_seconds": own, f"{name}_over_empty": own / empty}
    return results


def chains(folder, **shared):
    """Two chains of Cobaya's stock mcmc, written to disk, run in turns of 200 accepted steps."""
    fit = cd.best_fit(cobaya_input(folder, **shared), starts=1)
    np.save(folder / "frozen.npy", fit.samples[NAME].covariance)
    frozen = shared | {"covariance": str(folder / "frozen.npy"), "connected": None}
    mcmc = {"covmat": fit.covmat, "covmat_params": list(fit.params), "seed": 0, "Rminus1_stop": 0}
    samplers = [
        get_sampler(
            {"mcmc": dict(mcmc)},
            get_model(cobaya_input(folder, **options)),
            get_output(prefix=str(folder / f"chain{index}"), force=True),
        )
        for index, options in enumerate((shared, frozen))
    ]
    per_step, n_steps = np.empty((2, 120)), np.empty((2, 120))
    for turn, index in np.ndindex(120, 2):
        sampler, start = samplers[index], time.process_time()
        sampler.max_samples = 200 * (turn + 1)
        sampler.run()
        n_steps[index, turn] = sampler.n_steps_raw
        per_step[index, turn] = (time.process_time() - start) / sampler.n_steps_raw
    assert samplers[0].model.likelihood[NAME].core.refresher.refreshes > n_steps[0].sum() / 110
    return {
        "chain_step_seconds": np.median(per_step[0]),
        "refreshing_chain_over_fixed": np.median(per_step[0] / per_step[1]),
    }


def in_fresh_process(function, *args, launcher=(), env=None):
    """Call a function of this file; each rank prints its result as a line of JSON."""
    code = f"import speed; speed.report(speed.{function.__name__}(*{args!r}))"
    command = [*launcher, sys.executable, "-c", code]
    output = subprocess.check_output(command, cwd=Path(__file__).parent, text=True, env=env)
    return [json.loads(line) for line in output.splitlines() if line.startswith("{")]


def report(result):
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    sys.stdout.write(json.dumps(result | {"peak_gb": peak}) + "\n")


def first_call(folder, cache, options):
    """From a started Cobaya to the first value; `cache` None is an empty likelihood."""
    info = cobaya_input(Path(folder), cache=cache, **options)
    if cache is None:
        info |= {"likelihood": {"empty": Empty}, "params": {n: {"prior": [-9, 9]} for n in TRUTH}}
    start = time.perf_counter()
    get_model(info).logposterior(TRUTH)
    return {"seconds": time.perf_counter() - start}


def starts(folder, **options):
    def started(cache):
        return in_fresh_process(first_call, str(folder), cache, options)[0]

    cache = tempfile.mkdtemp(dir=folder)
    cold = started(cache)
    warm, empty = (min(started(choice)["seconds"] for _ in range(3)) for choice in (cache, None))
    return {
        "cold_start_seconds": cold["seconds"],
        "cold_start_peak_gb": cold["peak_gb"],
        "warm_start_extra_seconds": warm - empty,
    }


def real_survey(folder):
    """With a version 2 window, and then with the analytic connected part too."""
    path = str(folder / "measured_window.txt")
    if BOSS:
        randoms, count = cd.read_randoms(Path(BOSS, "ngc_z3/randoms.fits")), 455363
    else:
        import window_speed

        count = window_speed.write_catalogue(folder / "randoms.fits", 400_000)
        randoms = cd.read_randoms(folder / "randoms.fits")
    cd.write_window(path, cd.measure_window(randoms, n_galaxies=count, estimator_alpha=0.02))
    cases = {"curved": {"window": path}, "connected": {"window": path, "connected": "analytic"}}
    return {
        f"{case}_{key}": value
        for case, options in cases.items()
        for part in (refresh, starts, chains)
        for key, value in part(folder, **options).items()
    }


def rank_step(folder):
    """The exact mode's step, with BLAS first set loose as it is by default."""
    from threadpoolctl import threadpool_limits

    for variable in THREAD_VARIABLES:
        del os.environ[variable]
    threadpool_limits(os.cpu_count(), user_api="blas")
    model = get_model(cobaya_input(Path(folder), update_every=1))
    step = partial(model.logposterior, TRUTH, cached=False)
    return {"seconds": seconds(step, rounds=100, clock=time.perf_counter)[0]}


def ranks(folder):
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")
    if mpirun is None:
        return {"two_ranks_step_over_one": None}
    (alone,) = in_fresh_process(rank_step, str(folder))
    pair = in_fresh_process(rank_step, str(folder), launcher=(mpirun, "-n", "2"))
    return {"two_ranks_step_over_one": max(rank["seconds"] for rank in pair) / alone["seconds"]}


def kernel_cost(folder, step):
    import tracemalloc

    window, power = cd.read_window(WINDOW), cd.read_power(Path(folder, "power.txt"))
    build = cd.MultipoleCovariance
    tracemalloc.start()
    start = time.process_time()
    kernel = build(window, cd.Bins.linear(0.01, 0.4, step), cache=False)
    built, memory = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    values = power(kernel.nodes)
    (update,) = seconds(lambda: kernel.from_nodes(values), rounds=7, repeat=3)
    # The small kernel fits in the processor's cache and the large one does not. Compare like too.
    ballast, from_memory = np.ones(2**24), []
    for _ in range(9):
        ballast.sum()
        from_memory += seconds(lambda: kernel.from_nodes(values), rounds=1, repeat=1)
    return {"build": built, "memory": memory, "update": update, "uncached": np.median(from_memory)}


def growth(folder):
    (few,), (many,) = (in_fresh_process(kernel_cost, str(folder), step) for step in (5e-3, 5e-4))
    start = time.perf_counter()
    try:
        cd.MultipoleCovariance(cd.read_window(WINDOW), cd.Bins.linear(0, 2, 0.001), ells=(0, 8, 16))
    except cd.InputError:
        refusal = time.perf_counter() - start
    return {
        f"ten_times_bins_{key}_ratio": many[key] / few[key]
        for key in ("build", "memory", "update", "uncached")
    } | {
        "ten_times_bins_build_seconds": many["build"],
        "ten_times_bins_peak_gb": many["peak_gb"],
        "refusal_seconds": refusal,
    }


def statistics(folder):
    import statistics_speed

    return statistics_speed.measure()


def xi(folder):
    import correlation_function

    return correlation_function.measure(samples=0)


def windows(folder):
    import window_speed

    return window_speed.measure()


PARTS = (refresh, steps, chains, starts, real_survey, ranks, growth, statistics, xi, windows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", metavar="FILE", help="write the results here too")
    parser.add_argument("--only", nargs="+", choices=[part.__name__ for part in PARTS])
    args = parser.parse_args()
    start = time.perf_counter()
    results = {"machine": platform.platform(), "window": "ngc_z3" if BOSS else "quickstart"}
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["COVDISC_CACHE"] = str(Path(scratch, "cache"))
        write_data(Path(scratch))
        for part in PARTS:
            if args.only is None or part.__name__ in args.only:
                results |= part(Path(scratch))
    if results.keys() >= {"paper_route_seconds", "refresh_seconds"}:
        ratio = results["paper_route_seconds"] / results["refresh_seconds"]
        results["paper_route_over_refresh"] = ratio
    results["total_seconds"] = time.perf_counter() - start
    for key, value in results.items():
        print(f"{key:42} {value:.4g}" if isinstance(value, float) else f"{key:42} {value}")
    if args.json:
        Path(args.json).write_text(json.dumps(results, indent=2) + "\n")


if __name__ == "__main__":
    main()
