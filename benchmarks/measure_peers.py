"""Another code's multipoles, for benchmarks/measure.py. It runs in that code's own environment.

python benchmarks/measure_peers.py {triumvirate,jax-power} JOB.npz RESULT.npy
"""

import sys
import time

import numpy as np

ELLS = (0, 2, 4)


def triumvirate(job) -> np.ndarray:
    from triumvirate.catalogue import ParticleCatalogue
    from triumvirate.dataobjs import Binning
    from triumvirate.twopt import compute_powspec

    def catalogue(rows: np.ndarray) -> ParticleCatalogue:
        x, y, z, nbar, weight, multiplicity = rows.T.copy()
        return ParticleCatalogue(x, y, z, nz=nbar, ws=multiplicity, wc=weight)

    edges = job["edges"]
    bins = Binning("fourier", "lin", bin_min=edges[0], bin_max=edges[-1], num_bins=len(edges) - 1)
    sampling = {"boxsize": job["sides"].tolist(), "ngrid": job["shape"].tolist()}
    sampling |= {"alignment": "centre", "assignment": "pcs", "interlace": True}
    rows = []
    for ell in ELLS:
        catalogues = catalogue(job["galaxies"]), catalogue(job["randoms"])
        result = compute_powspec(*catalogues, degree=ell, binning=bins, sampling_params=sampling)
        rows.append((result["pk_raw"] - result["pk_shot"]).real)
    return np.array([*rows, result["nmodes"]])


def jax_power(job) -> np.ndarray:
    """Its settings are ours: TSC, two interlaced meshes, and single precision."""
    import jax
    import jaxpower as jp

    centre = job["corner"] + job["sides"] / 2
    mesh = jp.MeshAttrs(meshsize=job["shape"], boxsize=job["sides"], boxcenter=centre)
    compute = jax.jit(jp.compute_mesh2_spectrum, static_argnames=["los"])
    catalogues, edges = [job["galaxies"], job["randoms"]], job["edges"]
    for label in ("with compilation", "compiled"):
        wall, cpu = time.perf_counter(), time.process_time()
        fields = [jp.ParticleField(c[:, :3], c[:, 4] * c[:, 5], attrs=mesh) for c in catalogues]
        bins = jp.BinMesh2SpectrumPoles(mesh, edges=edges, ells=ELLS)
        options = {"resampler": "tsc", "interlacing": 2, "compensate": True, "out": "real"}
        spectrum = compute(jp.FKPField(*fields).paint(**options), bin=bins, los="firstpoint")
        values = np.asarray(spectrum.value())
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(f"jax-power, {label}: {wall:.1f} s, and {cpu:.1f} s of CPU", flush=True)
    return values


if __name__ == "__main__":
    code = {"triumvirate": triumvirate, "jax-power": jax_power}[sys.argv[1]]
    np.save(sys.argv[3], code(np.load(sys.argv[2])))
