"""From nothing to a converged chain with an emulator, and how far that is from the exact codes.

    COVDISC_DATA=... python benchmarks/emulator.py CASE FOLDER [train] [sample] [check]

The cases are yaml/boss_dr12_lcdm.yaml as it is (lcdm), with n_s and the neutrino mass free
(neutrinos), and with CLASS (class). dark_energy fixes the densities, samples theta_MC, curvature,
w0 and wa, and adds a synthetic distance for which CAMB is kept. `train` and `sample` are the user's
two commands, timed. `check` runs the exact codes at about --points steps of the chain, through
reweight.yaml. With no part named, it does all three.
"""

import argparse
import logging
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from chains import ROOT, moments
from cobaya import get_model, load_samples, run
from cobaya.yaml import yaml_dump, yaml_load_file

SHOWN = ("H0", "omegam", "sigma8", "ns", "mnu", "omk", "w", "wa")


def free(low, high, start, step):
    ref = {"dist": "norm", "loc": start, "scale": step}
    return {"prior": {"min": low, "max": high}, "ref": ref, "proposal": step}


def exact_input(case):
    info = yaml_load_file(str(ROOT / "yaml" / "boss_dr12_lcdm.yaml"))
    if case == "neutrinos":
        info["params"] |= {"ns": free(0.5, 1.5, 0.96, 0.02), "mnu": free(0.0, 1.0, 0.1, 0.03)}
    elif case == "dark_energy":
        info["theory"]["camb"]["extra_args"]["dark_energy_model"] = "ppf"
        theta = {"dist": "norm", "loc": 1.0411, "scale": 0.0003}
        info["params"] |= {
            "theta": {"prior": theta, "ref": 1.0411, "proposal": 0.0003, "drop": True},
            "cosmomc_theta": {"value": "lambda theta: theta / 100", "derived": False},
            "H0": {"latex": "H_0"},
            "omch2": 0.12,
            "ombh2": 0.0224,
            "omk": free(-0.1, 0.1, 0.0, 0.002),
            "w": free(-2.0, -0.3, -1.0, 0.03),
            "wa": free(-2.0, 1.0, 0.0, 0.1),
        }
        info["prior"] = {"early_matter": "lambda w, wa: 0 if w + wa < -0.2 else -np.inf"}
        distance = "_self.provider.get_angular_diameter_distance(1.5)[0]"
        info["likelihood"]["synthetic_distance"] = {
            "external": f"lambda _self: -(({distance} - 1790) / 20) ** 2 / 2",
            "requires": {"angular_diameter_distance": {"z": [1.5]}},
        }
    elif case == "class":
        renames = {"omch2": "omega_cdm", "ombh2": "omega_b", "mnu": "m_ncdm"}
        extra_args = {"N_ncdm": 1, "N_ur": 2.0308, "non_linear": "none"}
        info["theory"] = {"classy": {"extra_args": extra_args}}
        info["params"] = {renames.get(name, name): p for name, p in info["params"].items()}
    return info


def timed(title, module, function, *arguments):
    """Run a command as the user would, in a process of its own."""
    start, used = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    program = f"import sys; from {module} import {function}; sys.exit({function}())"
    subprocess.run([sys.executable, "-c", program, *map(str, arguments)], check=True)
    now = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = now.ru_utime + now.ru_stime - used.ru_utime - used.ru_stime
    print(f"== {title}: {time.perf_counter() - start:.0f} s, and {cpu:.0f} s of CPU", flush=True)


def train(args):
    args.folder.mkdir(parents=True, exist_ok=True)
    source = args.folder / "exact.yaml"
    source.write_text(yaml_dump(exact_input(args.case)))
    options = ["--processes", args.processes] if args.processes else []
    timed("Training", "covdisc_like.cli", "main", "emulate", source, "-o", args.folder, *options)


def sample(args):
    source = args.folder / "emulated.yaml"
    if args.max_samples:
        info, source = yaml_load_file(str(source)), args.folder / "short.yaml"
        info["sampler"]["mcmc"]["max_samples"] = args.max_samples
        source.write_text(yaml_dump(info))
    timed("The chain", "cobaya.run", "run_script", source, "--force")


def check(args):
    prefix = str(args.folder / "chains" / "emulated")
    chain = load_samples(prefix, combined=True).data
    names = [name for name in SHOWN if name in chain]
    means, widths = moments([chain], names, skip=0.3)
    for name, mean, width in zip(names, means, widths, strict=True):
        print(f"== {name} = {mean:.4f} +- {width:.4f}")
    seconds = compare_steps(args.folder, chain)
    accepted = np.count_nonzero(np.diff(chain["H0"]))
    print(f"== The exact chain needs over {accepted * seconds / 3600:.1f} h: ", end="")
    print(f"that is for its {accepted} accepted changes of H0 alone")

    info = yaml_load_file(str(args.folder / "reweight.yaml")) | {"force": True}
    info["post"]["thin"] = int(0.7 * chain["weight"].sum() / args.points)
    run(info | {"debug": logging.ERROR})
    report_reweighting(prefix, chain, names)


def report_reweighting(prefix, chain, names):
    exact = load_samples(f"{prefix}.post.exact", combined=True).data
    errors = exact["chi2__exact_over_emulated"].to_numpy() / 2
    rms = np.sqrt(np.mean(errors**2))
    noise = np.std(errors**2) / np.sqrt(len(errors)) / (2 * rms)
    print(f"== ln L at {len(errors)} steps is off by {rms:.4f} +- {noise:.4f} rms, ", end="")
    print(f"and by {np.abs(errors).max():.4f} at worst")

    # The same steps before and after, so that the thinned chain's own noise drops out.
    keys = ["z1_b1", "z3_b1"]
    before = exact[keys].merge(chain.drop_duplicates(keys), on=keys)
    shifts = {
        name: (np.average(exact[name], weights=np.exp(-errors)) - values.mean()) / values.std()
        for name, values in before.items()
        if not name.startswith(("weight", "minuslog", "chi2"))
    }
    worst = max(shifts, key=lambda name: abs(shifts[name]))
    listed = ", ".join(f"{name} {shifts[name]:+.4f}" for name in [*names, worst])
    print(f"== Reweighting moves the means by, in sigma, with the worst of all last: {listed}")
    print(f"== The noise of each is about {errors.std() / np.sqrt(len(errors)):.4f}")


def compare_steps(folder, chain):
    """Cobaya's `logposterior` with every parameter changed, under a covariance that is held."""
    models = []
    for name in ("exact", "emulated"):
        info = yaml_load_file(str(folder / f"{name}.yaml")) | {"debug": logging.ERROR}
        for sample in ("ngc_z1", "ngc_z3"):
            info["likelihood"][sample]["max_refreshes"] = 0
        models.append(get_model(info))
    sampled = list(models[0].parameterization.sampled_params())
    points = chain.drop_duplicates("H0")[sampled].to_numpy()
    seconds = np.empty((7, 2))
    for turn, row in enumerate(seconds):
        for index, count in enumerate((1, 200)):
            start = time.process_time()
            for point in points[200 * turn :][:count]:
                models[index].logposterior(point)
            row[index] = (time.process_time() - start) / count
    exact, emulated = np.median(seconds, axis=0)
    print(f"== A step takes {exact:.2f} s exactly and {1e3 * emulated:.3f} ms emulated: ", end="")
    print(f"{exact / emulated:.0f} times less")
    return exact


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("case", choices=("lcdm", "neutrinos", "class", "dark_energy"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=("train", "sample", "check"))
    parser.add_argument("--processes", type=int)
    parser.add_argument("--max-samples", type=int, help="stop the chain early")
    parser.add_argument("--points", type=int, default=100)
    arguments = parser.parse_args()
    for part in arguments.parts:
        {"train": train, "sample": sample, "check": check}[part](arguments)
