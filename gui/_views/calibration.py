"""A calibration's curves, its numbers with their error bars, and its warnings."""

from datetime import datetime

import numpy as np

from apdbench._live import State, pulse_span_s
from apdbench._present import calibration_results
from apdbench.analysis._core import QUANTITIES, Calibration, Curve
from apdbench.gui import _widgets as ui
from apdbench.gui._plots import PlotView, Span, Style
from apdbench.gui._qt import Qt, QtWidgets

_CURVES: dict[str, tuple[str, str, Style, str]] = {
    "rate": (
        "Photoelectron rate λ(t)",
        "The light, with the receiver's response taken out. It is known up to a shift in time.",
        "line",
        "",
    ),
    "mean_pulse": ("Mean pulse", "The mean shot, turned positive.", "line", "λ(t) through h(t)"),
    "spectrum": ("Noise spectrum", "One-sided. N0 is its plateau.", "line", "Fit"),
    "charges": (
        "Pulse areas",
        "Their spread comes from the photons and the gain.",
        "bars",
        "Model",
    ),
}


class _CurvePlot(PlotView):
    def __init__(self, name: str) -> None:
        title, about, style, fit = _CURVES[name]
        super().__init__(title, about, ("", ""), ("", ""), log="xy" if name == "spectrum" else "")
        measured = "Measured" if style == "bars" else "Measured ± error"
        self._measured = self.series(measured, "blue", style)
        self._fit = self.series(fit, "orange", "dashed")
        self.level = self.series("N0", "green", "dotted")

    def set_curve(self, curve: Curve, x: Span | None = None, y: Span | None = None) -> None:
        self.title.setText(curve.title)
        self.describe((curve.x_label, curve.x_unit), (curve.y_label, curve.y_unit))
        self._measured.set(curve.x, curve.y, curve.stderr)
        self._fit.set(*(() if curve.fit is None else (curve.x, curve.fit)))
        self.present(x, y)
        self.fit()


class _EstimateRow(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.name, self.value = ui.label(wrap=True), ui.label()
        self.value.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.reason = ui.label(role="muted", wrap=True, scale=0.9)
        self.reason.setIndent(10)
        line = ui.row(self.name, self.value)
        line.setStretch(0, 1)
        box = ui.column(line, self.reason)
        box.setSpacing(1)
        self.setLayout(box)

    def set(self, calibration: Calibration, name: str, note_above: str) -> str:
        """Returns its note."""
        title, value, note = calibration.describe(name)
        known = calibration.estimates[name].value is not None
        self.name.setText(title)
        ui.set_role(self.value, "heading" if known else "muted").setText(value)
        ui.say(
            self.reason, "" if known else "As above" if note == note_above else ui.sentence(note)
        )
        ui.tip(self, f"Rests on: {note}." if known and note else "")
        return note


class CalibrationView(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.plots = {name: _CurvePlot(name) for name in _CURVES}
        self.origin = ui.label(role="muted", wrap=True)
        self.warnings = ui.label(role="caution", wrap=True)
        self.rows = {name: _EstimateRow() for name in QUANTITIES}
        self._list = ui.column(*self.rows.values())
        self._list.setSpacing(5)
        box = ui.column(self.origin, self.warnings, self._list, None)
        numbers = ui.Card(ui.label("Estimates ± standard error", "heading"), ui.scrolled(box))
        numbers.setMinimumWidth(ui.em(17.5))  # Room for the longest value, which is never cut.
        rate, pulse, spectrum, charges = self.plots.values()
        left = ui.splitter("calibration/left", {rate: 1, spectrum: 1}, down=True)
        middle = ui.splitter("calibration/middle", {pulse: 1, charges: 1}, down=True)
        self.setLayout(
            ui.column(ui.splitter("calibration/columns", {left: 33, middle: 31, numbers: 36}))
        )
        self._watch = ui.Changes()

    def refresh(self, state: State) -> None:
        calibration = state.calibration
        if not self._watch.changed(calibration, (state.procedure == "Calibrating")):
            return
        for estimate in self.rows.values():
            estimate.setVisible(calibration is not None)
        if calibration is None:
            hint = (
                "Calibrating…"
                if (state.procedure == "Calibrating")
                else "Calibrate, or load a calibration."
            )
            for plot in self.plots.values():
                plot.clear(hint)
            self.origin.setText(
                "A calibration measures the light, the gain and the noise from lit and dark "
                f"shots. {hint}"
            )
            ui.say(self.warnings, "")
            return
        ui.set_role(self.origin, "caution" if calibration.simulated else "muted")
        self.origin.setText(_origin(calibration))
        ui.warn(self.warnings, calibration.warnings)
        estimates, note = calibration.estimates, ""
        for name, result in calibration_results(calibration).items():
            self.rows[name].setVisible(result.applies)
        for name in sorted(self.rows, key=lambda name: estimates[name].value is None):
            if not self.rows[name].isHidden():
                note = self.rows[name].set(calibration, name, note)
            self._list.removeWidget(self.rows[name])
            self._list.addWidget(self.rows[name])
        self._draw(calibration)

    def _draw(self, calibration: Calibration) -> None:
        before_s, after_s = pulse_span_s(calibration)
        spare_s = 0.3 * (after_s - before_s)
        for name in ("rate", "mean_pulse"):
            curve = getattr(calibration, name)
            peak_s = calibration.model.arrival_s
            span = max(peak_s + before_s - spare_s, curve.x[0]), peak_s + after_s + spare_s
            self.plots[name].set_curve(curve, (span[0], min(span[1], curve.x[-1])))
        charges = calibration.charges
        top = np.max(charges.y if charges.fit is None else np.fmax(charges.y, charges.fit))
        self.plots["charges"].set_curve(charges, y=(0, float(top)))
        spectrum, n0 = calibration.spectrum, calibration.n0_a2_per_hz.value
        shown = n0 is not None and spectrum.y_unit == "A²/Hz"
        self.plots["spectrum"].level.set(*((spectrum.x[[0, -1]], [n0, n0]) if shown else ()))
        self.plots["spectrum"].set_curve(spectrum)


def _origin(calibration: Calibration) -> str:
    facts = calibration.provenance
    text = "SIMULATED: it describes no real device. " if calibration.simulated else ""
    text += f"From {facts.get('lit_shots')} lit and {facts.get('dark_shots') or 'no'} dark shots"
    where = [str(facts.get("channel") or ""), str(facts.get("settings", {}).get("model") or "")]
    if any(where):
        text += " on " + " of the ".join(filter(None, where))
    try:
        return f"{text}, {datetime.fromisoformat(facts['created']).astimezone():%Y-%m-%d %H:%M}."
    except (KeyError, TypeError, ValueError):
        return f"{text}."
