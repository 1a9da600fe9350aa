"""The timings of speed.py for this tree, beside those of an earlier commit.

    python benchmarks/speed_beside.py COMMIT [--rounds N] [--only PART ...]

Each tree runs its own speed.py. They take turns, part by part, because a machine's speed drifts
by more than the two differ. The table gives the median of each entry, and the median and the
range of its ratio within a turn.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
PARTS = ("refresh", "steps", "chains", "starts", "ranks", "growth", "statistics", "windows")
# These are slow, or need the BOSS files.
OTHER_PARTS = ("real_survey", "xi")


def unpack(commit, folder):
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def timings(tree, part, scratch):
    # Both trees keep their bytecode, as an installed package does.
    env = os.environ | {
        "PYTHONPATH": str(tree),
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(scratch / "bytecode"),
    }
    result = scratch / "result.json"
    command = [sys.executable, "benchmarks/speed.py", "--only", part, "--json", result]
    subprocess.run(command, cwd=tree, env=env, stdout=subprocess.DEVNULL, check=True)
    entries = json.loads(result.read_text())
    del entries["total_seconds"]
    return {key: value for key, value in entries.items() if isinstance(value, float)}


def compare(earlier, part, rounds, scratch):
    pairs = defaultdict(list)
    for turn in range(rounds):
        order = (earlier, ROOT) if turn % 2 else (ROOT, earlier)
        results = {tree: timings(tree, part, scratch) for tree in order}
        for key, value in results[earlier].items():
            if key in results[ROOT]:
                pairs[key].append((value, results[ROOT][key]))
    for key, values in pairs.items():
        then, now = np.transpose(values)
        ratios = now / then
        print(
            f"{key:38} {np.median(then):10.4g} {np.median(now):10.4g} {np.median(ratios):7.3f}"
            f"  {ratios.min():.2f} to {ratios.max():.2f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=PARTS + OTHER_PARTS, default=PARTS)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        earlier = unpack(args.commit, scratch / "earlier")
        print(f"{'':38} {args.commit:>10} {'this tree':>10} {'ratio':>7}  range")
        for part in args.only:
            compare(earlier, part, args.rounds, scratch)


if __name__ == "__main__":
    main()
