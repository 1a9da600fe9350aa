"""The labelled trees in which lsstypes stores a data vector, as HDF5 or as a folder of text.

The leaves of a tree follow one another in the vector. Each branch has labels, such as ells = 2
or tracers = LRG.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from covdisc_like.errors import InputError, import_extra
from covdisc_like.io.files import container, naming, open_binary
from covdisc_like.numerics.arrays import Array


@dataclass(frozen=True)
class _Folder:
    """A folder with a text file for each array, which is looked into as an HDF5 group is."""

    path: Path
    name: str = "/"

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(entry.name.removesuffix(".txt") for entry in self.path.iterdir()))

    def __contains__(self, key: str) -> bool:
        return (self.path / key).is_dir() or (self.path / f"{key}.txt").is_file()

    def get(self, key: str, default: Any) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def __getitem__(self, key: str) -> Any:
        if ".." in Path(key).parts or Path(key).is_absolute():
            raise InputError(f"Its label '{key}' leads out of its folder.")
        if (self.path / key).is_dir():
            return _Folder(self.path / key, f"{self.name.rstrip('/')}/{key}")
        dtype, shape, *cells = (self.path / f"{key}.txt").read_text().splitlines()
        if "complex" in dtype:
            values = np.array([complex(cell.replace("+-", "-")) for cell in cells])
        else:
            values = np.array(cells, dtype=str if re.search("[<>|][US]", dtype) else float)
        return values.reshape([int(size) for size in re.findall(r"\d+", shape)])


def is_text_tree(path: Path) -> bool:
    """Whether this is the name.txt that heads such a folder."""
    if path.name != "name.txt":
        return False
    with open_binary(path) as file:
        return file.read(20).startswith(b"# dtype = ")


@contextmanager
def open_tree(path: Path) -> Iterator[Any]:
    """The root group. A layout other than the one that the caller expects is an InputError."""
    is_hdf5 = container(path) == "hdf5"
    h5py: Any = is_hdf5 and import_extra("h5py", extra="hdf5", purpose=f"Reading {path}")
    with open_binary(path) as file, naming(path):
        try:
            if is_hdf5:
                with h5py.File(file, "r") as root:
                    yield root
            else:
                yield _Folder(path.parent)
        except InputError:
            raise
        except Exception as error:  # h5py raises errors of many kinds for a damaged file
            raise InputError(f"It is damaged, or was not written by lsstypes: {error}") from None


def real_array(dataset: Any) -> Array:
    return np.asarray(np.real(dataset[()]), dtype=float)


def words(group: Any, key: str) -> list[str]:
    """The text or the list of texts under a key; none if the key is missing."""
    return np.ravel(group[key][()]).astype(str).tolist() if key in group else []


def branches(group: Any) -> dict[str, Any]:
    """A tree's branches by their joined labels, in the order of its vector. A leaf has none."""
    if words(group, "name") == ["dict"]:
        return {key: group[key] for key in group if key != "name"}
    labels = words(group, "labels_values") or sorted(filter(str.isdecimal, group), key=int)
    return {label: group[label] for label in labels}


def holds_pair_counts(group: Any) -> bool:
    """Whether its branches are DD, RR, ..., which together make one leaf."""
    return words(group, "labels_names") == ["count_names"]


@dataclass(frozen=True, eq=False)
class Leaf:
    """A leaf, the `labels` of its own level, the name of its `parent`, and its vector's `rows`."""

    group: Any
    labels: dict[str, str]
    parent: str
    rows: range


def leaves(tree: Any) -> list[Leaf]:
    """Every leaf of a tree, in the order of its vector."""
    found: list[Leaf] = []

    def visit(group: Any, labels: dict[str, str], parent: str) -> None:
        below = {} if holds_pair_counts(group) else branches(group)
        if not below:
            start = found[-1].rows.stop if found else 0
            found.append(Leaf(group, labels, parent, range(start, start + _size(group))))
        names = "".join(words(group, "labels_names")).split("-")
        for joined, branch in below.items():
            values = joined.rsplit("-", len(names) - 1)
            visit(branch, dict(zip(names, values, strict=True)), group.name)

    visit(tree, {}, tree.name)
    return found


def _size(leaf: Any) -> int:
    while below := branches(leaf):
        leaf = next(iter(below.values()))
    names = (*words(leaf, "values_names")[:1], "value", "k", "s")
    return next((int(leaf[name].size) for name in names if name in leaf), 0)
