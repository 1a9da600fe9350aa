"""What the likelihood does otherwise for a correlation function. Only such a fit imports it."""
