"""A chain's start is mostly imports, so it must not load the features that it does not use."""

import subprocess
import sys

from quickstart import TRUTH, cobaya_input

UNUSED = (
    "covdisc_like.connected.analytic",
    "covdisc_like.covariance.low_rank",
    "covdisc_like.covariance.machinery.contraction",
    "covdisc_like.sample.xi_transform",
    "covdisc_like.sample.matrix_file",
    "matplotlib",
    "mcfit",
    "tqdm",
)


def test_a_start_from_the_cache_imports_only_what_a_plain_chain_needs(tmp_path):
    info = cobaya_input(cache=str(tmp_path))
    script = (
        "import sys, cobaya\n"
        "before = set(sys.modules)\n"
        f"cobaya.get_model({info!r}).loglike({TRUTH!r})\n"
        f"print(sorted((set(sys.modules) - before).intersection({UNUSED!r})))"
    )

    def imported():
        output = subprocess.check_output([sys.executable, "-c", script], text=True)
        return output.splitlines()[-1]

    cold, warm = imported(), imported()
    assert "tqdm" in cold
    assert warm == "[]"
