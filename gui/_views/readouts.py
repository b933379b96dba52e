"""The large figures, to be read from across the bench."""

from apdbench._live import Snapshot
from apdbench.analysis._core import measured_parts
from apdbench.gui import _widgets as ui
from apdbench.gui._qt import QtGui, QtWidgets

_LARGEST, _SMALLEST = 3.2, 1.2
_DOUBTFUL_SHARE = 0.01


class Readout(ui.Card):
    def __init__(self, about: str) -> None:
        self.title, self.value = ui.label(role="muted"), ui.label(ui.NOTHING, scale=_LARGEST)
        self.note = ui.label(role="muted", scale=0.95)
        super().__init__(self.title, self.value, self.note)
        self.box.setSpacing(0)
        self.box.setContentsMargins(10, 6, 8, 6)
        self.value.setFixedHeight(ui.em(_LARGEST))
        policy = QtWidgets.QSizePolicy.Policy
        for part in (self.title, self.value, self.note):
            part.setSizePolicy(policy.Ignored, policy.Fixed)
        self._scale = _LARGEST
        ui.tip(self, about)

    def set(self, title: str, value: str, note: str, role: str) -> None:
        self.title.setText(title)
        self.note.setText(note)
        ui.set_role(self.value, role).setText(value)
        self._fit_text()

    def resizeEvent(self, event: QtGui.QResizeEvent | None) -> None:
        self._scale = _LARGEST
        self.value.setFont(ui.scaled_font(_LARGEST))
        self._fit_text()

    def _fit_text(self) -> None:
        needed = QtGui.QFontMetrics(ui.scaled_font(_LARGEST)).horizontalAdvance(self.value.text())
        fitting = min(max(_LARGEST * (self.width() - 24) / max(needed, 1), _SMALLEST), _LARGEST)
        # It grows back only by a clear step, so that changing digits do not make it pump.
        if fitting < self._scale or fitting > 1.25 * self._scale:
            self._scale = fitting
            self.value.setFont(ui.scaled_font(fitting))


class Readouts(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.detected = Readout("The share of shots above the threshold, with its 95 % interval.")
        self.delay = Readout(
            "The mean of the detected pulses. Its error is their scatter, widened by any drift. "
            "The calibration's error in the zero of delay stands apart: it cancels in differences. "
            "Cables and the receiver add a fixed offset. Range is c·t/2, with c in vacuum."
        )
        self.jitter = Readout(
            "The standard deviation from shot to shot, with its standard error. The prediction "
            "is what the receiver's noise alone would give."
        )
        self.level = Readout("The mean energy of the detected pulses, over the calibration's.")
        box = ui.row(self.detected, self.delay, self.jitter, self.level)
        for index, share in enumerate((8, 12, 10, 9)):
            box.setStretch(index, share)
        self.setLayout(box)

    def set(self, snapshot: Snapshot | None, measure: ui.DelayScale, *, live: bool) -> None:
        origin = f", from the {snapshot.readings.delay_origin}" if snapshot else ""
        titles = ("Detected", f"{measure.name}{origin}", "Jitter, rms", "Energy vs calibration")
        parts = (self.detected, self.delay, self.jitter, self.level)
        if snapshot is None:
            for part, title in zip(parts, titles, strict=True):
                part.set(title, ui.NOTHING, "", "stale")
            return
        recent, role = snapshot.recent, "" if live else "stale"
        interval = " to ".join(ui.percent(end, recent.shots) for end in recent.detection_interval)
        share = ui.percent(recent.detected / recent.shots, recent.shots)
        self.detected.set(f"Detected, of {recent.shots:,}", share, interval, role)
        estimates, scale = recent.estimates, (measure.per_second, measure.unit)
        if live and (estimates["flagged_share"].value or 0.0) > _DOUBTFUL_SHARE:
            role = "caution"
        zero = measure.text(snapshot.readings.design.origin_stderr_s, digits=2)
        figures = (
            ("delay_mean_s", *scale, f"zero ± {zero}"),
            ("delay_std_s", *scale, f"predicted {measure.text(recent.predicted_std_s)}"),
            ("level_mean", 100.0, "%", ""),
        )
        for part, title, figure in zip(parts[1:], titles[1:], figures, strict=True):
            name, factor, unit, note = figure
            if (mean := estimates[name].value) is None:
                part.set(title, ui.NOTHING, "too few pulses were timed", "stale")
            else:
                stderr = estimates[name].stderr or 0.0
                value, error = measured_parts(factor * mean, factor * stderr, unit)
                part.set(title, value, f"± {error or 0}   {note}", role)
