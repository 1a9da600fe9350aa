"""The power spectrum estimator: from catalogues to fields on a mesh, and their multipoles."""
