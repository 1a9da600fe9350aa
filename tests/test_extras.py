import subprocess
import sys
import tomllib

import numpy as np
import pytest

from covdisc_like.errors import EXTRA_REQUIREMENTS, InputError, import_extra


@pytest.mark.parametrize("extra", EXTRA_REQUIREMENTS)
def test_the_hint_installs_what_the_extra_does(root, extra):
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    (requirement,) = project["optional-dependencies"][extra]
    with pytest.raises(InputError, match=f'Run: pip install "{requirement}"$'):
        import_extra("not_installed.module", extra=extra, purpose="This")


def test_threadpoolctl_finds_the_blas_of_numpy():
    """An old one overlooks it, and `blas_threads` would then do nothing."""
    if "openblas" not in np.show_config("dicts")["Build Dependencies"]["blas"]["name"]:
        pytest.skip("needs a NumPy with OpenBLAS")
    program = "import numpy, threadpoolctl; print(threadpoolctl.threadpool_info())"
    assert "openblas" in subprocess.check_output([sys.executable, "-c", program], text=True)
