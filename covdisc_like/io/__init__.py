"""Readers and writers. Bad input is caught here.

The entry points are on top, one for each kind of input: `measurements`, `covariances`,
`window_matrix`, `mocks`, `randoms`, and `describe` for any file. Below them:

text/
    The one reader and writer of text tables.
formats/
    A file for each format that other codes write.
stored/
    The formats that this package writes.
contents/
    What the formats hand over, and the steps that they all share.
"""
