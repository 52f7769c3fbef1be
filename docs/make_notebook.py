"""Write tutorial.ipynb from tutorial.md: python docs/make_notebook.py"""

import re
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

PAGE = Path(__file__).with_name("tutorial.md")
RUNNABLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PICTURE = re.compile(r"^!\[.*\n", re.MULTILINE)  # the notebook draws its own


def notebook() -> nbformat.NotebookNode:
    cells = []
    for index, text in enumerate(RUNNABLE.split(PICTURE.sub("", PAGE.read_text(encoding="utf-8")))):
        new_cell = new_code_cell if index % 2 else new_markdown_cell
        cells.append(new_cell(text.strip(), id=f"cell-{index}"))
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return new_notebook(cells=cells, metadata={"kernelspec": kernel})


if __name__ == "__main__":
    nbformat.write(notebook(), PAGE.with_suffix(".ipynb"))
