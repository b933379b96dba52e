"""A report's content as one HTML page that needs no other file."""

import base64
import functools
from importlib import resources

import jinja2

from apdbench._present.content import SIMULATED, Document, Plot, Section
from apdbench._present.plots import draw


def render(document: Document) -> str:
    def image(plot: Plot) -> str:
        drawn = draw(plot, simulated=document.simulated)
        return "data:image/svg+xml;base64," + base64.b64encode(drawn).decode("ascii")

    warnings = [("", text) for text in dict.fromkeys(document.warnings)]
    for section in document.sections:
        warnings += [(section.title, text) for text in dict.fromkeys(section.warnings)]
    page = _template().render(
        document=document,
        warnings=warnings,
        image=image,
        numbered_notes=_numbered_notes,
        simulated_notice=SIMULATED,
        style=_resource("report.css"),
    )
    # A file name that the system could not decode holds halves of characters.
    return page.encode("utf-8", "replace").decode("utf-8")


def _numbered_notes(section: Section) -> dict[str, int]:
    notes = dict.fromkeys(note for result in section.results.values() for note in result.notes)
    return {note: number for number, note in enumerate(notes, 1)}


def _resource(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["sentence"] = lambda text: f"{text[:1].upper()}{text[1:]}".rstrip(".") + "."
    return environment.from_string(_resource("report.html.j2"))
