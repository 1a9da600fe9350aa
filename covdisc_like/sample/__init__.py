"""A galaxy sample's data, window and covariances, labelled by the same points."""
