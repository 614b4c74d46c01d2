"""Make the front page's picture, and the one after each of the manual's blocks."""

import re
import runpy
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib import pyplot

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"```python\n(.*?)```(?:\s*!\[[^\]]*\]\(([^)]*)\))?", re.S)


def draw(page):
    names = {}
    blocks = BLOCK.findall((DOCS / page).read_text("utf-8"))
    while not blocks[-1][1]:
        blocks.pop()
    for code, picture in blocks:
        exec(code, names)
        if picture:
            pyplot.savefig(DOCS / picture, dpi=90, bbox_inches="tight")
        pyplot.close("all")


if __name__ == "__main__":
    with TemporaryDirectory() as folder, chdir(folder):
        runpy.run_path(str(DOCS.parent / "examples" / "simulated_clusters.py"))
        shutil.copy("simulated_clusters.png", DOCS / "images")
        pyplot.close("all")
        draw("tutorial.md")
        draw("regimes.md")
        draw("inputs.md")
