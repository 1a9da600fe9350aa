"""The one reader and writer of text tables."""
