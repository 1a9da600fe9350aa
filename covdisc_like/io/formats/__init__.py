"""The formats that other codes write, a file for each."""
