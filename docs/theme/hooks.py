"""What the site needs beyond plain Markdown. MkDocs calls each function by its name.

The pages are written to be read in the repository too, so their links and formulas are translated
here. Formulas become MathML, which browsers draw without a script or a network.
"""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
LINK_TO_A_NAME = re.compile(r"\]\(api\.md#(bayescan[\w.]*)\)")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# The notebooks' template brings scripts from other sites, for widgets, diagrams and formulas.
FOREIGN_SCRIPT = re.compile(r"<script\b(?:(?!</script>).)*https://.*?</script>", re.DOTALL)


@event_priority(100)  # Before mkdocs-jupyter looks for notebooks.
def on_files(files, config):
    """Add the notebooks, which lie outside the folder of pages."""
    for path in sorted(ROOT.glob("examples/*.ipynb")):
        name = path.relative_to(ROOT).as_posix()
        files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown, **_):
    """Point links at the site's notebooks, and at the page of the API that has a name."""
    markdown = markdown.replace("](../examples/", "](examples/")
    return LINK_TO_A_NAME.sub(r"][\1]", markdown)


def on_page_content(content, page, **_):
    if page.file.src_uri.endswith(".ipynb"):
        return FOREIGN_SCRIPT.sub("", content)
    content = content.replace(r" \| ", " | ")  # A bar in a table's code must be escaped for GitHub.
    return FORMULA.sub(_as_mathml, content)


def _as_mathml(match):
    tag, latex = match.groups()
    mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
    return f'<{tag} class="formula">{mathml}</{tag}>'
