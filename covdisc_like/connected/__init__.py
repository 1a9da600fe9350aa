"""The connected covariance, which the paper leaves to mocks."""
