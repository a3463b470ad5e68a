"""Refresh the manual's printed output and pictures, and run the notebooks, from their own code.

python -m tests.docs.pictures [PART OF A FILE NAME ...]

A console block holds what the block of code before it printed, and an image straight after either
is the last figure that it drew. Of a shell block, the commands of bayescan are run. Pictures whose
code is not shown are in `drawings`.
"""

import contextlib
import datetime
import io
import math
import os
import re
import shlex
import sys
import tempfile
from pathlib import Path

import matplotlib
from matplotlib import pyplot
from PIL import Image

from tests.docs.drawings import DRAWINGS
from tests.docs.files import write_the_usual_files

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(
    r"```(?P<language>python|sh)\n(?P<code>(?:(?!```).)*)```\n"
    r"(?:\n```console\n(?P<shown>.*?)```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>[^)]*)\))?",
    re.DOTALL,
)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text())
]
NOTEBOOKS = sorted(ROOT.glob("examples/*.ipynb"))
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")


def differences(shown, printed):
    """Words must be equal. Numbers may move a little with the machine and the libraries."""
    words = [re.findall(r"[^\W\d]+", NUMBER.sub(" ", text)) for text in (shown, printed)]
    numbers = [
        [float(number.replace(",", "")) for number in NUMBER.findall(text)]
        for text in (shown, printed)
    ]
    if words[0] != words[1] or len(numbers[0]) != len(numbers[1]):
        return [(shown, printed)]
    pairs = zip(*numbers, strict=True)
    return [pair for pair in pairs if not math.isclose(*pair, rel_tol=0.1, abs_tol=0.03)]


def last_figure():
    buffer = io.BytesIO()
    pyplot.gcf().savefig(buffer, dpi=110)
    return Image.open(buffer).convert("RGB")


def drawn(name):
    DRAWINGS[name]()
    picture = last_figure()
    pyplot.close("all")
    return picture


def run_commands(script):
    from typer.testing import CliRunner

    from bayescan._cli.app import app

    script = script.replace("\\\n", "").replace("$(date -I)", datetime.date.today().isoformat())
    for command in re.findall(r"^bayescan (.*?)(?: \|(?: .*)?)?$", script, re.MULTILINE):
        write_the_usual_files(command)
        outcome = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
        assert outcome.exit_code == 0, f"{command}\n{outcome.stderr}"
        print(outcome.stdout, end="")


def run_page(page, names):
    """For each block: its match, what it printed, and its picture if the page shows one."""
    for match in BLOCK.finditer(page.read_text()):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if match["language"] == "sh":
                run_commands(match["code"])
            else:
                exec(match["code"], names)
        picture = last_figure() if match["picture"] else None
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


def save(picture, path):
    picture.quantize(128, dither=Image.Dither.NONE).save(path, optimize=True)


def refresh_page(page):
    text = page.read_text()
    for match, printed, picture in reversed(list(run_page(page, {"__name__": "example"}))):
        if match["shown"] is not None:
            text = text[: match.start("shown")] + printed + text[match.end("shown") :]
        if picture:
            save(picture, page.parent / match["picture"])
    page.write_text(text)


def refresh_drawing(path):
    save(drawn(path.stem), path)


def refresh_notebook(path):
    import nbformat

    notebook = run_notebook(path)
    for cell in notebook.cells:
        if "outputs" in cell:
            # Progress bars and warnings' paths belong to one run on one machine.
            cell.outputs = [
                output
                for output in cell.outputs
                if output.get("name") != "stderr"
                and "application/vnd.jupyter.widget-view+json" not in output.get("data", {})
            ]
    nbformat.write(notebook, path)


def main():
    matplotlib.use("agg")
    jobs = dict.fromkeys(PAGES, refresh_page)
    jobs |= {ROOT / f"docs/pictures/{name}.png": refresh_drawing for name in DRAWINGS}
    jobs |= dict.fromkeys(NOTEBOOKS, refresh_notebook)
    for path, refresh in jobs.items():
        if any(part in path.name for part in sys.argv[1:] or [""]):
            print(path.relative_to(ROOT), flush=True)
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                refresh(path)


if __name__ == "__main__":
    main()
