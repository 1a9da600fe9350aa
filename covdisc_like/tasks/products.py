"""What the folders of a fit and of a forecast share."""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.yaml import yaml_dump

from covdisc_like.io.atomic import atomic_write, check_all_writable
from covdisc_like.io.paths import PathLike, expand_path
from covdisc_like.numerics.arrays import Array

COVMAT = "proposal.covmat"


def checked_folder(
    folder: PathLike, files: Collection[str], *, overwrite: bool, inputs: Collection[Path]
) -> Path:
    """Refuse a folder in which any of the `files` is an input, exists, or cannot be made."""
    root = expand_path(folder, what="The output folder").resolve()
    paths = [root / name for name in (COVMAT, *files)]
    check_all_writable(paths, overwrite=overwrite, inputs=inputs)
    return root


def file_prefixes(samples: Iterable[str]) -> dict[str, str]:
    """Nothing for one sample. Else its name without slashes, and a number if that is another's."""
    names = list(samples)
    stems: dict[str, str] = {}
    for name in names:
        stem = plain = re.sub(r"[/\\]", "_", name)
        number = 1
        while stem != name and stem in (*names, *stems.values()):
            number += 1
            stem = f"{plain}_{number}"
        stems[name] = stem
    return {name: f"{stem}_" if len(names) > 1 else "" for name, stem in stems.items()}


def started_at(
    info: Mapping[str, Any], centre: Mapping[str, float], covmat: Array
) -> dict[str, Any]:
    """An input's `params`, with each `ref` about the `centre`."""
    params = deepcopy(info["params"])
    # Conditional widths, since the starting point is drawn without correlations.
    widths = np.linalg.inv(covmat).diagonal() ** -0.5
    for (name, value), width in zip(centre.items(), widths.tolist(), strict=True):
        params[name]["ref"] = {"dist": "norm", "loc": value, "scale": width}
    return params


def write_input(
    path: Path,
    info: Mapping[str, Any],
    title: str,
    names: Iterable[str],
    covmat: Array,
    *,
    overwrite: bool,
) -> None:
    """A Cobaya input, and beside it the covariance of its parameters `names`."""
    with atomic_write(path.with_name(COVMAT), overwrite=overwrite) as file:
        np.savetxt(file, covmat, header=" ".join(names))
    with atomic_write(path, overwrite=overwrite) as file:
        file.write(f"# {title}\n\n{yaml_dump(info)}".encode())


def write_summary(path: Path, summary: Mapping[str, Any], *, overwrite: bool) -> None:
    """It is written last, so that its presence in a new folder says that the rest is there."""
    with atomic_write(path, overwrite=overwrite) as file:
        file.write(json.dumps(summary, indent=2).encode() + b"\n")
