"""The large figures, to be read from across the bench."""

from apdbench._live import Readings
from apdbench.analysis._core import format_measured
from apdbench.gui._qt import QtGui, QtWidgets
from apdbench.gui._widgets import (
    NOTHING,
    Card,
    DelayScale,
    em,
    label,
    percent,
    row,
    scaled_font,
    set_role,
    tip,
)

_LARGEST, _SMALLEST = 3.2, 1.2
_DOUBTFUL_SHARE = 0.01


class Readout(Card):
    def __init__(self, about: str) -> None:
        self.title, self.value = label(role="muted"), label(NOTHING, scale=_LARGEST)
        self.note = label(role="muted", scale=0.95)
        super().__init__(self.title, self.value, self.note)
        self.box.setSpacing(0)
        self.box.setContentsMargins(10, 6, 8, 6)
        self.value.setFixedHeight(em(_LARGEST))
        policy = QtWidgets.QSizePolicy.Policy
        for part in (self.title, self.value, self.note):
            part.setSizePolicy(policy.Ignored, policy.Fixed)
        self._scale = _LARGEST
        tip(self, about)

    def set(self, title: str, value: str, note: str, role: str) -> None:
        self.title.setText(title)
        self.note.setText(note)
        set_role(self.value, role).setText(value)
        self._fit_text()

    def resizeEvent(self, event: QtGui.QResizeEvent | None) -> None:
        self._scale = _LARGEST
        self.value.setFont(scaled_font(_LARGEST))
        self._fit_text()

    def _fit_text(self) -> None:
        needed = QtGui.QFontMetrics(scaled_font(_LARGEST)).horizontalAdvance(self.value.text())
        fitting = min(max(_LARGEST * (self.width() - 24) / max(needed, 1), _SMALLEST), _LARGEST)
        # It grows back only by a clear step, so that changing digits do not make it pump.
        if fitting < self._scale or fitting > 1.25 * self._scale:
            self._scale = fitting
            self.value.setFont(scaled_font(fitting))


def _split(measured: str) -> tuple[str, str]:
    """ "92.6 ± 1.5 ps" as "92.6 ps" and "± 1.5 ps"."""
    value, sign, rest = measured.partition(" ± ")
    if not sign or value.startswith("("):
        return measured, ""
    return f"{value} {rest.partition(' ')[2]}".rstrip(), f"± {rest}"


class Readouts(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.detected = Readout("The share of shots above the threshold, with its 95 % interval.")
        self.delay = Readout(
            "The mean of the detected pulses. Its error holds their scatter, widened by any drift, "
            "and the calibration's error in the zero of delay, which cancels in differences. "
            "Cables and the receiver add a fixed offset. Range is c·t/2, with c in vacuum."
        )
        self.jitter = Readout(
            "The standard deviation from shot to shot, with its standard error. The prediction "
            "is what the receiver's noise alone would give."
        )
        self.level = Readout("The mean energy of the detected pulses, over the calibration's.")
        box = row(self.detected, self.delay, self.jitter, self.level)
        for index, share in enumerate((8, 12, 10, 9)):
            box.setStretch(index, share)
        self.setLayout(box)

    def set(
        self, readings: Readings | None, measure: DelayScale, origin: str, *, live: bool
    ) -> None:
        """``origin`` says what a delay of 0 means."""
        role = "" if live else "stale"
        titles = ("Detected", f"{measure.name}{origin}", "Jitter, rms", "Energy vs calibration")
        parts = (self.detected, self.delay, self.jitter, self.level)
        if readings is None:
            for part, title in zip(parts, titles, strict=True):
                part.set(title, NOTHING, "", "stale")
            return
        tally = readings.recent
        low, high = (percent(end, tally.shots) for end in tally.detection_interval)
        share = percent(tally.detected / tally.shots, tally.shots)
        self.detected.set(f"Detected, of {tally.shots:,}", share, f"{low[:-2]} to {high}", role)
        if tally.timed < 2:
            reason = "too few pulses" if tally.detected < 2 else "no reference pulse"
            for part, title in zip(parts[1:], titles[1:], strict=True):
                part.set(title, NOTHING, reason, "stale")
            return
        flagged = tally.timed - tally.timed_unflagged
        doubt = role or ("caution" if flagged > _DOUBTFUL_SHARE * tally.timed else "")
        value, error = _split(measure.text(tally.delay_mean_s, readings.delay_stderr_s))
        note = f"scatter alone ± {measure.text(readings.scatter_s, digits=2)}"
        doubts = ["drifting"] * (readings.drift_factor > 1) + [f"{flagged:,} flagged"] * (
            flagged > 0
        )
        note = f"⚠ {', '.join(doubts)}" if doubts else note
        self.delay.set(titles[1], value, f"{error}   {note}", doubt)
        value, error = _split(measure.text(tally.delay_std_s, tally.delay_std_stderr_s))
        predicted = f"predicted {measure.text(tally.predicted_std_s)}"
        self.jitter.set(titles[2], value, f"{error}   {predicted}".strip(), doubt)
        level, stderr = (100 * (each or 0.0) for each in (tally.level_mean, tally.level_stderr))
        value, error = _split(format_measured(level, stderr, "%"))
        self.level.set(titles[3], value, error, doubt)
