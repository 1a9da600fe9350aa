"""The integrals and kernels that the statistics of the folder above share."""
