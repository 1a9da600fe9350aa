"""Time the readers beside numpy.loadtxt, on synthetic files: python benchmarks/readers.py [ROWS]"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from covdisc_like.io.randoms import read_randoms
from covdisc_like.io.text.table import read_table

BLOCK = 100_000


def cpu_seconds(job: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def main(rows: int) -> None:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        table, randoms = Path(folder, "window.txt"), Path(folder, "randoms.dat")
        np.savetxt(table, rng.normal(size=(840, 25)), header="W0 = 1")
        ours, numpys = (cpu_seconds(lambda f=f: f(table), 20) for f in (read_table, np.loadtxt))
        print(f"An 840 x 25 table: {ours * 1e3:.1f} ms; numpy.loadtxt: {numpys * 1e3:.1f} ms")

        block = rng.random((BLOCK, 7)) * [150, 60, 0.7, 4e-4, 2, 0, 0] + [100, 0, 0, 0, 1, 1, 1]
        np.savetxt(randoms, block, fmt="%.7g")
        text = randoms.read_bytes()
        with randoms.open("ab") as file:
            for _ in range(rows // BLOCK - 1):
                file.write(text)
        seconds = cpu_seconds(lambda: sum(map(len, read_randoms(randoms, fkp_p0=1e4))))
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        numpys = cpu_seconds(lambda: np.loadtxt(randoms))
        print(
            f"{max(rows // BLOCK, 1) * BLOCK} randoms in Patchy's layout: {seconds:.1f} s in "
            f"{megabytes:.0f} MB; numpy.loadtxt, which only parses them: {numpys:.1f} s"
        )


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if len(sys.argv) > 1 else 10**7)
