"""The formats that this package writes. Each has a version, and opens in every later release."""
