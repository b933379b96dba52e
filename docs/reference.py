"""Builds the API reference from the docstrings: ``python -m docs.reference [FOLDER]``."""

import inspect
import re
import sys
from pathlib import Path

import pdoc
from numpy.typing import ArrayLike

ROOT = Path(__file__).resolve().parents[1]
PUBLIC = (ROOT / "tests" / "public_api.txt").read_text("utf-8")
PACKAGES = ("apdbench", "apdbench.analysis", "apdbench.instrument", "apdbench.sim_backend")
THEORY = "apdbench.analysis.theory"  # pdoc finds it by itself.


def _public_members(kind: pdoc.doc.Class) -> list[pdoc.doc.Doc]:
    """With what is inherited from a private base, and without a constructor that is private."""
    ours = (each for each in kind.members.values() if each.taken_from[0].startswith("apdbench"))
    return [each for each in ours if each.name != "__init__" or f".{kind.name}(" in PUBLIC]


def _short_type(annotation: object, spell=inspect.formatannotation) -> str:
    """NumPy's aliases, which would each be spelt out over several lines."""
    text = spell(annotation).replace(spell(ArrayLike).removesuffix("]"), "Union[ArrayLike")
    text = re.sub(r"numpy\.ndarray\[.*?numpy\.dtype\[\w+\.(\w+)\]\]", r"NDArray[\1]", text)
    return text.replace("Union[ArrayLike]", "ArrayLike")


def _is_described(name: str, folder: Path) -> bool:
    """It has an entry, or a line under its class's Attributes."""
    package = max((each for each in (*PACKAGES, THEORY) if f"{each}." in name), key=len)
    owner, _, member = name.removeprefix(f"{package}.").partition(".")
    if name == THEORY or "." in member:  # A page; a driver's tools, which scopes.md describes.
        return True
    page = (folder / f"{package.replace('.', '/')}.html").read_text("utf-8")
    section = page.partition(f'<section id="{owner}">')[2].partition("</section>")[0]
    entry = rf'id="{owner}\.{member}"|<strong>[\w, ]*\b{member}\b[\w, ]*:</strong>'
    return bool(section) and (not member or bool(re.search(entry, section)))


def main(folder: Path) -> None:
    pdoc.doc.Class.own_members = property(_public_members)
    inspect.formatannotation = pdoc.doc.formatannotation = _short_type
    pdoc.render.configure(docformat="google", show_source=False)
    pdoc.pdoc(*PACKAGES, output_directory=folder)
    names = re.findall(r"^apdbench(?:\.[^\W_]\w*)+$", PUBLIC, re.MULTILINE)
    if missing := [name for name in names if not _is_described(name, folder)]:
        raise SystemExit(f"not in the reference, so name them in a docstring: {', '.join(missing)}")
    print(f"{len(names)} public names are in {folder / 'index.html'}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "build" / "reference")
