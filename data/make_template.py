"""Write a linear template with CAMB, for the likelihood's `template` option.

    python data/make_template.py -o my_template.txt --omega-m 0.315 --h 0.674 --z 0.8

The defaults are the BOSS DR12 fiducial cosmology; they made covdisc_like/models/boss_template.txt.
"""

import argparse
import sys

import numpy as np

from covdisc_like.errors import InputError, import_extra
from covdisc_like.io.atomic import check_writable
from covdisc_like.io.text.table import write_table


def make_template(*, omega_m=0.31, h=0.676, ombh2=0.022, sigma8=0.8, ns=0.97, mnu=0.06, z=0.0):
    """Return k, the linear power of cold matter plus baryons at `z`, and a header; h units."""
    camb = import_extra("camb", extra="camb", purpose="Making a template")
    params = camb.set_params(H0=100 * h, ombh2=ombh2, omch2=0.1, mnu=mnu, ns=ns, WantCls=False)
    params.omch2 = omega_m * h**2 - ombh2 - params.omnuh2
    if params.omch2 <= 0:
        raise InputError(f"Omega_m = {omega_m:g} leaves no room for cold dark matter.")
    params.set_matter_power(redshifts=sorted({z, 0.0}, reverse=True), kmax=12 * h, k_per_logint=50)
    results = camb.get_results(params)

    cold = {"var1": "delta_nonu", "var2": "delta_nonu"}
    k, _, power = results.get_matter_power_spectrum(minkh=1e-4, maxkh=10, npoints=600, **cold)
    sigma8_today = results.get_sigmaR(8.0, z_indices=-1, **cold)
    header = {
        "source": f"CAMB {camb.__version__}",
        "z": z,
        "Omega_m": omega_m,
        "h": h,
        "ombh2": ombh2,
        "sigma8": sigma8,
        "ns": ns,
        "mnu": mnu,
        "r_drag_h": round(results.get_derived_params()["rdrag"] * h, 3),
    }
    return k, power[-1] * (sigma8 / sigma8_today) ** 2, header


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("-o", "--output", required=True, help="the table to write")
    parser.add_argument("--force", action="store_true", help="replace an existing file")
    meanings = {
        "omega_m": "matter density today, neutrinos included",
        "h": "H0 over 100 km/s/Mpc",
        "ombh2": "physical baryon density",
        "sigma8": "of cold matter plus baryons, today",
        "ns": "scalar spectral index",
        "mnu": "sum of neutrino masses in eV",
        "z": "redshift of the table",
    }
    for name, default in make_template.__kwdefaults__.items():
        flag = "--" + name.replace("_", "-")
        parser.add_argument(flag, type=float, default=default, help=f"{meanings[name]} ({default})")
    options = vars(parser.parse_args())
    output, force = options.pop("output"), options.pop("force")
    try:
        check_writable(output, overwrite=force)
        k, power, header = make_template(**options)
        table = np.column_stack([k, power])
        write_table(output, table, names=("k", "P"), header=header, overwrite=force)
    except InputError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
