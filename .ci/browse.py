"""Open each page of the built manual in headless Chromium, and check its equations and figures.

    sphinx-build -W docs docs/_build && python .ci/browse.py docs/_build [--screenshots DIR]

It needs `chromium` on the PATH, so CI does not run it. The browser is given no network.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--window-size=1300,2400",
    "--virtual-time-budget=5000",
]
# Put at the end of a page, it leaves its counts in an attribute. MathJax draws an unknown command
# in red, and any other mistake as an error.
COUNT = """<script>
addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  const all = (selector) => [...document.querySelectorAll("article " + selector)];
  const mistake = "mjx-merror, mjx-mtext[style*='red']";
  const isTypeset = (node) => node.querySelector("mjx-math") && !node.querySelector(mistake);
  const counts = {
    equations: all(".math").length,
    typeset: all(".math").filter(isTypeset).length,
    figures: all("img").length,
    shown: all("img").filter((image) => image.naturalWidth > 0).length,
  };
  document.body.dataset.counts = JSON.stringify(counts);
});
</script></body>"""


def inspect(page, profile, screenshot):
    page.write_text(page.read_text("utf-8").replace("</body>", COUNT), "utf-8")
    command = ["chromium", *FLAGS, f"--user-data-dir={profile}", "--dump-dom", page.as_uri()]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium does not start as root without it
    if screenshot:
        command.append(f"--screenshot={screenshot}")
    document = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    counts = re.search(r'data-counts="(.*?)"', document.stdout)
    if not counts:
        sys.exit(f"{page.name} did not finish loading.")
    return json.loads(counts[1].replace("&quot;", '"'))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("site", type=Path, help="the folder that Sphinx wrote")
    parser.add_argument("--screenshots", type=Path, metavar="DIR", help="for the top of each page")
    args = parser.parse_args()
    if args.screenshots:
        args.screenshots.mkdir(parents=True, exist_ok=True)
    passed = []
    with tempfile.TemporaryDirectory() as scratch:
        site = shutil.copytree(args.site, Path(scratch, "site"))
        for page in sorted(site.rglob("*.html")):
            if not re.search(r'class="math|<img', page.read_text("utf-8")):
                continue
            screenshot = args.screenshots and args.screenshots.resolve() / f"{page.stem}.png"
            counts = inspect(page, Path(scratch, "profile"), screenshot)
            line = "{typeset} of {equations} equations, {shown} of {figures} figures"
            print(f"{page.relative_to(site)}: {line.format(**counts)}")
            passed.append(
                counts["typeset"] == counts["equations"] and counts["shown"] == counts["figures"]
            )
    if not (passed and all(passed)):
        sys.exit("Some equations or figures do not show.")


if __name__ == "__main__":
    main()
