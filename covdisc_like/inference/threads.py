"""BLAS threads. The matrices here are small, so more than one only makes ranks fight."""

import os

_OWN_SETTINGS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def limit_blas_threads(count: int | None) -> None:
    """Set the process's BLAS threads, unless the environment has. OpenMP is left to CAMB."""
    if count is not None and not any(map(os.environ.get, _OWN_SETTINGS)):
        from threadpoolctl import threadpool_limits

        cores = os.cpu_count() or 1
        threadpool_limits(min(count, cores), user_api="blas")
