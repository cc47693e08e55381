"""What MkDocs needs to build the site from pages that are written to be read in the repository."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

from pysave.checks._tolerances import DEFAULT_TOL
from pysave.formulations._build import DEFAULT_MU
from pysave.formulations._cvar import DEFAULT_LEVEL

ROOT = Path(__file__).parent.parent
OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}  # pages beside docs/
LINK = re.compile(r"\]\(([^)#:]+)(#[^)]*)?\)")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
DEFAULTS = {"DEFAULT_LEVEL": DEFAULT_LEVEL, "DEFAULT_MU": DEFAULT_MU, "DEFAULT_TOL": DEFAULT_TOL}


def place_of(path):
    """Return where a file of the repository stands in the site. Source files are shown as text."""
    name = path.resolve().relative_to(ROOT.resolve()).as_posix()
    if name in OUTSIDE or name.startswith("docs/"):
        return OUTSIDE.get(name, name.removeprefix("docs/"))
    return f"source/{name}.txt"


def on_files(files, config):
    """Add the pages beside docs/ and every file that a page links to, and point the links there."""
    sources = [*(ROOT / name for name in OUTSIDE), *(ROOT / "docs").glob("*.md")]
    for source in sources:

        def relinked(link, folder=source.parent):
            place = place_of(target := folder / link[1])
            if place.startswith("source/") and not files.get_file_from_path(place):
                files.append(File.generated(config, place, abs_src_path=str(target)))
            return f"]({place}{link[2] or ''})"

        text = LINK.sub(relinked, source.read_text(encoding="utf-8"))
        # An example's file name follows its language, for the tests.
        text = re.sub(r"(?m)^```(\w+) (\S+)$", r'```\1 title="\2"', text)
        if page := files.get_file_from_path(place_of(source)):
            page.content_string = text
        else:
            files.append(File.generated(config, place_of(source), content=text))


def on_page_content(content, **_):
    """Show named defaults as numbers, and typeset formulas as MathML, which needs no script."""

    def typeset(found):
        display = "block" if found[1] == "div" else "inline"
        formula = convert(html.unescape(found[2]), display=display)
        return f'<{found[1]} class="formula">{formula}</{found[1]}>'

    for name, value in DEFAULTS.items():
        content = content.replace(f">{name}<", f">{value!r}<")
    return FORMULA.sub(typeset, content)
