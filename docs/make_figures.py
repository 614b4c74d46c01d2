"""Run the manual's code, and save the picture that follows each block of it."""

import re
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
        draw("tutorial.md")
        draw("regimes.md")
        draw("inputs.md")
