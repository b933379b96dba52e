"""The report: one HTML page that needs no other file."""

import base64
import functools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from importlib import resources

import jinja2

from apdbench import __version__
from apdbench._present.content import SIMULATED, Document, Plot, Section, all_notes
from apdbench._present.plots import draw
from apdbench._present.sections import calibration_section, design_section, measured_section
from apdbench._present.tables import measured_table
from apdbench._storage import PathLike, check_output, write_text
from apdbench.analysis._core import Calibration, InputError
from apdbench.analysis._correlators import Design
from apdbench.analysis._measurement import Readings
from apdbench.analysis._statistics import Summary


def save_report(
    calibration: Calibration,
    path: PathLike,
    *,
    readings: Readings | None = None,
    designs: Mapping[str, Design] | None = None,
    measured: Mapping[str, Summary] | None = None,
    title: str | None = None,
    record: Mapping[str, str] | None = None,
    warnings: Iterable[str] = (),
    simulated: bool | None = None,
    force: bool = False,
) -> None:
    """Write a self-contained HTML report. Any thread may call this.

    Args:
        readings: Of a `Measurement`: its designs, results, histogram, trend and findings.
        designs, measured: Without ``readings``: designs to compare, and the totals of the shots
            that they processed, each under its method's name. The first is the one in use.
        record: Lines for the report's head, such as ``{"Device": "APD 17"}``.
        warnings: Shown with those of the calibration, the design and the totals.
        simulated: True marks the report as simulated. It is marked anyway if the calibration
            shows that its shots came from the simulated bench.
    """
    if not isinstance(calibration, Calibration):
        raise InputError(
            f"cannot report a {type(calibration).__name__}: call save_report(calibration, path)"
        )
    check_output(path, force=force)
    document = report_document(
        calibration,
        readings=readings,
        designs=designs,
        measured=measured,
        record=record,
        warnings=warnings,
        simulated=bool(simulated),
    )
    write_document(path, replace(document, title=title or document.title), force=force)


def write_document(path: PathLike, document: Document, *, force: bool) -> None:
    write_text(path, render(document), force=force)


def report_document(
    calibration: Calibration,
    *,
    readings: Readings | None,
    designs: Mapping[str, Design] | None,
    record: Mapping[str, str] | None,
    warnings: Iterable[str],
    simulated: bool,
    measured: Mapping[str, Summary] | None = None,
) -> Document:
    sections = [calibration_section(calibration)]
    if readings is not None:
        sections += [design_section(readings.designs, readings.design), measured_section(readings)]
    elif designs:
        sections.append(design_section(designs, next(iter(designs.values()))))
    if measured and readings is None:
        table, own = measured_table(measured, designs or {}), next(iter(measured.values()))
        sections.append(Section(title="Measurement", tables=[table], warnings=own.warnings))
    source = calibration.provenance
    provenance = {
        "Calibrated by": source.get("software"),
        "Report": f"apdbench {__version__}, {show_time(now())}",
    }
    return Document(
        title="APD receiver calibration" if readings is None else "APD receiver measurement",
        simulated=simulated or calibration.simulated,
        record=[*(record or {}).items(), ("Calibrated", show_time(source.get("created")))],
        sections=sections,
        provenance=[(name, str(text)) for name, text in provenance.items() if text],
        warnings=list(warnings),
    )


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def show_time(stamp: object) -> str:
    return str(stamp).replace("T", " ").replace("+00:00", " UTC") if stamp else "unknown"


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
        notes_of=all_notes,
        simulated_notice=SIMULATED,
        style=_resource("report.css"),
    )
    # A file name that the system could not decode holds halves of characters.
    return page.encode("utf-8", "replace").decode("utf-8")


def _resource(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["sentence"] = lambda text: f"{text[:1].upper()}{text[1:]}".rstrip(".") + "."
    return environment.from_string(_resource("report.html.j2"))
