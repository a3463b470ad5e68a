"""Make the manual's pictures and printed output, and run the notebooks, from their own code.

python -m tests.docs.pictures [PART OF A FILE NAME]

After a Python block, an image is the last figure that it drew, and a console block is what it
printed.
"""

import contextlib
import io
import os
import re
import sys
import tempfile
from pathlib import Path

import matplotlib
from matplotlib import pyplot
from PIL import Image

ROOT = Path(__file__).parents[2]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text()
]
BLOCK = re.compile(
    r"```python\n((?:(?!```).)*)```\n(?:\n```console\n(.*?)```\n)?(?:\n!\[[^\]]*\]\(([^)]*)\))?",
    re.DOTALL,
)


def run_page(page, names):
    """For each block: its match, what it printed, and its picture if the page shows one."""
    for match in BLOCK.finditer(page.read_text()):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(match[1], names)
        picture = None
        if match[3]:
            pyplot.gcf().savefig(buffer := io.BytesIO(), dpi=110)
            picture = Image.open(buffer).convert("RGB")
        pyplot.close("all")
        yield match, printed.getvalue(), picture


def run_notebook(path):
    import nbclient
    import nbformat

    os.environ["PYTHONPATH"] = os.pathsep.join(
        filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])
    )
    os.environ.pop("MPLBACKEND", None)
    return nbclient.execute(nbformat.read(path, 4), timeout=600, record_timing=False)


def main():
    import nbformat

    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in (page for page in PAGES if "".join(sys.argv[1:]) in page.name):
            text = page.read_text()
            for match, printed, picture in reversed(list(run_page(page, {"__name__": "example"}))):
                if match[2] is not None:
                    text = text[: match.start(2)] + printed + text[match.end(2) :]
                if picture:
                    picture.quantize(128, dither=Image.Dither.NONE).save(
                        page.parent / match[3], optimize=True
                    )
            page.write_text(text)
        for path in (
            p for p in sorted(ROOT.glob("examples/*.ipynb")) if "".join(sys.argv[1:]) in p.name
        ):
            notebook = run_notebook(path)
            for cell in (cell for cell in notebook.cells if "outputs" in cell):
                # Progress bars and warnings' paths belong to one run on one machine.
                cell.outputs = [
                    o
                    for o in cell.outputs
                    if o.get("name") != "stderr"
                    and "application/vnd.jupyter.widget-view+json" not in o.get("data", {})
                ]
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
