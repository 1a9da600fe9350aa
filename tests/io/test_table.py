import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from covdisc_like.errors import InputError
from covdisc_like.io.text.table import read_table, read_table_chunks, write_table

CLEAN = "# Pshot = 6627.5\n# k P0 P2\n0.0125 6.35e+04 -81.5\n0.0175 6.6e+04 1e-03\n0.0225 5 7\n"
VALUES = [[0.0125, 63500, -81.5], [0.0175, 66000, 0.001], [0.0225, 5, 7]]


def separated(separator, *, quote=""):
    entry, *rows = CLEAN.replace("# k", "k").splitlines()
    rows = [separator.join(f"{quote}{cell}{quote}" for cell in row.split()) for row in rows]
    return "\n".join([entry, *rows])


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "big-endian UTF-16": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": ("# Gil-Marín\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of UTF-16": gzip.compress(CLEAN.encode("utf-16")),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "commas": separated(","),
    "commas and spaces": separated(", "),
    "trailing commas": separated(",").replace("\n", ",,\n"),
    "tabs": separated("\t"),
    "bars": separated(" | "),
    "quotes": separated(",", quote='"'),
    "semicolons": separated(";"),
    "decimal commas": separated(";").replace(".", ","),
    "decimal commas and tabs": separated("\t").replace(".", ","),
    "quoted decimal commas": separated(",", quote='"').replace(".", ","),
    "Fortran exponents": CLEAN.replace("e+", "D+").replace("e-", "d-"),
    "capitals": CLEAN.upper(),
    "blank rows": CLEAN.replace("\n", "\n\n  \n"),
    "rows of empty cells": separated(";").replace("\n", "\n;;\n"),
    "titles": "BOSS DR12 spectrum\nMeasured on 12 May 2024\n\n" + CLEAN,
    "other comment marks": CLEAN.replace("#", "%"),
    "comments among the rows": CLEAN.replace("-81.5\n", "-81.5 # low\n# middle\n"),
    "typographic signs": CLEAN.replace(" -", "\N{NO-BREAK SPACE}\N{MINUS SIGN}"),
    "units": CLEAN.replace("k P0 P2", "k [h/Mpc] P0 [(Mpc/h)^3] P2 (Mpc/h)^3"),
    "numbered names": CLEAN.replace("k P0 P2", "1:k 2:P0 3:P2"),
    "a column of text": CLEAN.replace("# k", "# cap k").replace("\n0", "\nNGC 0"),
    "a Markdown fence": f"```text\n{CLEAN}```",
    "pandas index": "# Pshot=6627.5\n,k,P0,P2\n"
    + "".join(f"{i},{a},{b},{c}\n" for i, (a, b, c) in enumerate(VALUES)),
}


def saved(folder, content):
    path = folder / "table.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("how", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, how):
    table = read_table(saved(tmp_path, SAVED[how]))
    assert table.values.tolist() == VALUES
    assert [name.lower() for name in table.names] == ["k", "p0", "p2"]
    assert table.number("pshot") == 6627.5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        ("# k P\n", "no rows of numbers"),
        ("1 2 3\n\n4 5\n", "line 3: 2 columns, but line 1 has 3"),
        ("1 2 3\n4 5 x6\n", "line 2: 'x6' in column 3 is not a number"),
        ("k P\n0.1 2O\n0.2 3\n", "line 2: '2O' in column 2"),
        ("0.1x 2 3\n0.2 3 4\n", "line 1: '0.1x' in column 1"),
        ("0.1 NA NA\n0.2 3 4\n", "line 1: 'NA' in column 2"),
        ("1,2,3\n4,,6\n", "line 2: column 2 is empty"),
        (",2,3\n4,5,6\n", "line 1: column 1 is empty"),
        ("1 2 3\n4 5 #N/A\n", "line 2: '#N/A' in column 3"),
        ("1 2 3\n#N/A 5 6\n", "line 2: '#N/A' in column 1"),
        ("0,5;1.234,5\n", "line 1: '1.234,5' in column 2 is ambiguous"),
        ("0.5\t1,234\n0.6\t2,345\n", "line 1: .* is ambiguous"),
        ("1\t1,234\n2\t2,345\n", "line 1: '1,234' is ambiguous"),
        ("1 2\n3 4+5j\n", "line 2: .* is complex"),
        ("1 2\n3 1_000\n", "line 2: '1_000'"),
        ("1 2\nk P\n3 4\n", "line 2: 'k' in column 1"),
        ("# covdisc_format = 2\n1 2\n", "format version 2.*Upgrade"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "damaged or cut short"),
        (b"PK\x03\x04 a spreadsheet", "zip archive"),
        (bytes(range(256)), "binary data"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, content, message):
    with pytest.raises(InputError, match=f"table.txt.*{message}"):
        read_table(saved(tmp_path, content))


def test_a_header_number_with_an_ambiguous_comma_is_refused(tmp_path):
    with pytest.raises(InputError, match="decimals or thousands"):
        read_table(saved(tmp_path, "# Pshot = 6,627\n1 2\n")).number("Pshot")


def test_fortran_exponents_of_three_digits(tmp_path):
    assert read_table(saved(tmp_path, "1 0.25-105\n")).values.tolist() == [[1, 0.25e-105]]


def test_names_are_told_from_prose_of_the_same_length(tmp_path):
    path = saved(tmp_path, "# k P N\n# by some author\n1 2 3\n")
    assert read_table(path).names == ("k", "P", "N")


@pytest.mark.parametrize("rows", [1, 2, 3, 100])
def test_chunks_hold_every_row_once_with_its_line(tmp_path, rows):
    path = saved(tmp_path, "# a b\n1 2\n\n\n\n# note\n3 4D0\n5 6\n\n")
    chunks = list(read_table_chunks(path, rows=rows))
    assert np.vstack([chunk.values for chunk in chunks]).tolist() == [[1, 2], [3, 4], [5, 6]]
    assert np.concatenate([chunk.line_numbers for chunk in chunks]).tolist() == [2, 7, 8]
    assert {chunk.names for chunk in chunks} == {("a", "b")}


@given(
    values=arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=5)),
    entry=st.lists(st.floats(allow_nan=False), min_size=1, max_size=4),
    suffix=st.sampled_from([".txt", ".txt.gz"]),
)
def test_what_is_written_reads_back_exactly(tmp_path_factory, values, entry, suffix):
    path = tmp_path_factory.getbasetemp() / f"written{suffix}"
    names = [f"c{index}" for index in range(values.shape[1])]
    write_table(path, values, names=names, header={"list": entry, "note": "a\nb"}, overwrite=True)
    table = read_table(path)
    np.testing.assert_array_equal(table.values, values)
    np.testing.assert_array_equal(np.loadtxt(path, ndmin=2), values)
    assert table.numbers("list").tolist() == entry
    assert (table.names, table.text("note")) == (tuple(names), "a b")


@pytest.mark.parametrize(("content", "newest"), [("window", 2), ("covariance", 1), (None, 1)])
def test_each_stored_format_has_its_own_newest_version(tmp_path, content, newest):
    for version in (newest, newest + 1):
        write_table(tmp_path / f"{version}", [[1.5]], header={"content": content}, version=version)
    assert read_table(tmp_path / f"{newest}").number("covdisc_format") == newest
    with pytest.raises(InputError, match=f"reads up to version {newest}"):
        read_table(tmp_path / f"{newest + 1}")
