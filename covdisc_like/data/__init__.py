"""What a data vector is: the labels of its points, and their measured values."""
