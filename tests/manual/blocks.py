"""The fenced blocks of a page of the manual, and which of them run."""

import re
import textwrap
from dataclasses import dataclass
from pathlib import Path

LANGUAGES = ("sh", "python", "yaml")
EXCUSES = ("# Needs the BOSS files.", "# Needs a cluster.")
# Output, and MyST directives that hold no code.
NOT_CODE = re.compile(r"text|\{(toctree|figure|image|math|note|warning|glossary)\}.*")
# .ci/run takes the README's commands that start like this, and runs them in a copy of the checkout.
INSTALL = "python3 -m venv "

_FENCED = re.compile(r"(?ms)^[ \t]*(`{3,}|~{3,})([^\n`]*)\n(.*?)(^[ \t]*\1[ \t]*$|\Z)")


class BrokenBlock(Exception):
    pass


@dataclass(frozen=True)
class Block:
    page: Path
    line: int
    language: str
    code: str

    def __str__(self):
        return f"{self.page.name}, line {self.line}"

    @property
    def file_name(self):
        """The name in a first line such as `# mine.yaml`, under which the block is saved."""
        suffix = {"yaml": "yaml", "python": "py"}.get(self.language)
        match = suffix and re.match(rf"# ([\w./-]+\.{suffix})\n", self.code)
        return match[1] if match else None

    @property
    def runs(self):
        # A batch script keeps its first line for the interpreter.
        first = re.sub(r"\A#!.*\n", "", self.code).partition("\n")[0]
        installs = self.page.name == "README.md" and self.code.count("\n") == 1
        return not (first in EXCUSES or (installs and first.startswith(INSTALL)))


def code_blocks(page):
    """The page's blocks of code, in order. One that is neither code nor output is an error."""
    text, blocks = page.read_text(encoding="utf-8"), []
    for match in _FENCED.finditer(text):
        line = text.count("\n", 0, match.start()) + 1
        block = Block(page, line, match[2].strip(), textwrap.dedent(match[3]))
        if not match[4]:
            raise BrokenBlock(f"{block}: the block is never closed.")
        if block.language in LANGUAGES:
            blocks.append(block)
        elif not NOT_CODE.fullmatch(block.language):
            raise BrokenBlock(
                f"{block}: a block must be sh, python, yaml or text, not {block.language!r}."
            )
    return blocks
