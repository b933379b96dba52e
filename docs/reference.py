"""Builds the API reference from the docstrings: ``python docs/reference.py [FOLDER]``."""

import re
import sys
from pathlib import Path

import pdoc

ROOT = Path(__file__).resolve().parents[1]
# pdoc finds apdbench.analysis.theory by itself.
PACKAGES = ("apdbench", "apdbench.analysis", "apdbench.instrument", "apdbench.sim_backend")


def _with_inherited(kind: pdoc.doc.Class) -> list[pdoc.doc.Doc]:
    """pdoc hides what is inherited from a private base, such as a control's wiring."""
    return [each for each in kind.members.values() if each.taken_from[0].startswith("apdbench")]


def _is_described(name: str, folder: Path) -> bool:
    """It has an entry, or a line under its class's Attributes."""
    package = max((p for p in (*PACKAGES, "apdbench.analysis.theory") if f"{p}." in name), key=len)
    owner, _, member = name.removeprefix(f"{package}.").partition(".")
    if name == "apdbench.analysis.theory" or "." in member:  # A page; a driver's tools.
        return True
    page = (folder / f"{package.replace('.', '/')}.html").read_text("utf-8")
    section = page.partition(f'<section id="{owner}">')[2].partition("</section>")[0]
    entry = rf'id="{owner}\.{member}"|<strong>[\w, ]*\b{member}\b[\w, ]*:</strong>'
    return bool(section) and (not member or bool(re.search(entry, section)))


def main(folder: Path) -> None:
    pdoc.doc.Class.own_members = property(_with_inherited)
    pdoc.render.configure(docformat="google", show_source=False)
    pdoc.pdoc(*PACKAGES, output_directory=folder)
    lines = (ROOT / "tests" / "public_api.txt").read_text("utf-8").splitlines()
    names = [line for line in lines if re.fullmatch(r"apdbench(\.[^\W_]\w*)+", line)]
    if missing := [name for name in names if not _is_described(name, folder)]:
        raise SystemExit(f"not in the reference, so name them in a docstring: {', '.join(missing)}")
    print(f"Open {folder / 'index.html'}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "build" / "reference")
