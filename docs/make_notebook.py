"""Write examples/tutorial.ipynb from docs/tutorial.md."""

import json
import re
from pathlib import Path

DOCS = Path(__file__).parent
NOTEBOOK = DOCS.parent / "examples" / "tutorial.ipynb"


def notebook():
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    text = re.sub(r"\]\((?!http)", "](../docs/", re.sub(r"!\[.*\n", "", text))
    cells = []
    for place, part in enumerate(re.split(r"```python\n(.*?)```", text, flags=re.S)):
        cell = {"cell_type": "markdown", "id": f"cell-{place}", "metadata": {}}
        if place % 2:
            cell |= {"cell_type": "code", "execution_count": None, "outputs": []}
        if part.strip():
            cells.append(cell | {"source": part.strip().splitlines(keepends=True)})
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    metadata = {"kernelspec": kernel}
    return {"cells": cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}


if __name__ == "__main__":
    NOTEBOOK.write_text(json.dumps(notebook(), indent=1) + "\n", encoding="utf-8")
