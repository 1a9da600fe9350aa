"""Run the code of one page in the working directory: python -m manual.run_page PAGE.

The blocks run in order, as if pasted: a `cd` or an `export` holds for those that follow, and the
Python blocks share their names. A YAML block must give a finite posterior at its reference point.
"""

import logging
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

import covdisc_like as cd
from manual.blocks import BrokenBlock, code_blocks
from manual.stand_ins import provide_stand_ins


def run_shell(block):
    start = Path.cwd()
    with tempfile.NamedTemporaryFile() as state:
        script = f"trap 'env -0 > {state.name}' EXIT\n{block.code}"
        subprocess.run(["bash", "-e", "-o", "pipefail", "-c", script], check=True)
        variables = os.fsdecode(state.read()).split("\0")[:-1]
    os.environ.update(variable.split("=", 1) for variable in variables)
    os.chdir(os.environ["PWD"])
    for name in re.findall(r"\s-o ([\w./-]+)(?!\S)", block.code):
        found = [path for path in (start / name, Path(name)) if path.exists()]
        if not found or not found[0].stat().st_size:
            raise BrokenBlock(f"It did not write {name}.")


def run_python(block, names):
    if re.search(r"(from|import) covdisc_like\.", block.code):
        raise BrokenBlock("Examples use public names only.")
    # The padding makes a traceback give the line of the page.
    exec(compile("\n" * block.line + block.code, block.page, "exec"), names)


def check_input(block):
    from covdisc_like.tasks.cobaya_input import build_model, evaluate_at, point_at, read_input

    written = yaml.safe_load(block.code)
    written = written["post"]["add"] if "post" in written else written
    if not written.get("likelihood"):
        raise BrokenBlock("A YAML block must hold a whole `likelihood` block.")
    source = block.file_name if block.file_name and "post:" not in block.code else written
    samples = [options or {} for options in written["likelihood"].values()]
    if any("k_edges" in options and "data" not in options for options in samples):
        cd.forecast(source)  # a planned survey has no likelihood until its data are made
    else:
        model = build_model(*read_input(source))
        evaluate_at(model, point_at(model, {}))


def run_page(page):
    names = {"__name__": "__main__"}
    for block in code_blocks(page):
        if not block.runs:
            continue
        print(f"--- {block}", flush=True)
        try:
            provide_stand_ins(block.code)
            if block.file_name:
                Path(block.file_name).write_text(block.code, encoding="utf-8")
            if block.language == "sh":
                run_shell(block)
            elif block.language == "python":
                run_python(block, names)
            else:
                check_input(block)
        except (Exception, SystemExit) as error:
            raise BrokenBlock(f"{block}: {error}") from error


if __name__ == "__main__":
    # As in an interactive session, a module that the page has saved can be imported.
    sys.path.insert(0, "")
    warnings = logging.StreamHandler()
    warnings.setLevel(logging.WARNING)
    warnings.setFormatter(logging.Formatter("warning: %(message)s"))
    logging.getLogger("covdisc_like").addHandler(warnings)
    run_page(Path(sys.argv[1]))
