"""The status bar: what is running, how fast, and what was lost."""

from apdbench._live import FileInfo, ScopeInfo, State
from apdbench.gui._qt import QtWidgets
from apdbench.gui._widgets import em, label, say, set_role, tip


class StatusBar(QtWidgets.QStatusBar):
    def __init__(self) -> None:
        super().__init__()
        self.setSizeGripEnabled(False)
        self.activity, self.recording, self.writing = label(), label(role="alarm"), label()
        self.rate = tip(
            label(), "Shots analysed in a second. A scope misses those between batches."
        )
        self.shots = tip(label(), "Distinct shots since the statistics were cleared.")
        self.clipped = tip(label(), "Shots that reach a limit of the ADC. Auto-range cures it.")
        self.dropped = label()
        for part in (self.activity, self.recording, self.writing):
            part.setMinimumWidth(em(1))
            self.addWidget(part)
        for part in (self.rate, self.shots, self.clipped, self.dropped):
            self.addPermanentWidget(part)

    def refresh(self, state: State) -> None:
        text, role = _activity(state)
        set_role(self.activity, role).setText(f"● {text}")
        recording, analysis, source = state.recording, state.analysis, state.source
        saved = recording and f"● Recording {recording.path.name}: {recording.saved:,} shots"
        say(self.recording, saved or "")
        say(self.writing, f"Writing {state.writing[0]}…" if state.writing else "")
        for part in (self.rate, self.shots, self.clipped):
            part.setVisible(source is not None)
        flowing = state.running and not state.stalled
        self.rate.setText(f"{float(f'{analysis.rate_hz * flowing:.3g}'):,g} shots/s")
        total = f" of {source.stored.count:,}" if isinstance(source, FileInfo) else ""
        self.shots.setText(f"{analysis.shots:,}{total} shots")
        self.clipped.setText(f"{analysis.clipped:,} clipped")
        set_role(self.clipped, "alarm" if analysis.clipped else "muted")
        self.dropped.setVisible(isinstance(source, ScopeInfo))
        if isinstance(source, ScopeInfo):
            health = source.health
            counts = {"shots": health.dropped_shots, "batches": health.dropped_batches}
            lost = ", ".join(
                f"{name} dropped: {count:,}" for name, count in counts.items() if count
            )
            set_role(self.dropped, "caution" if lost else "muted").setText(lost or "0 dropped")
            faults = f"{health.retries} retries, {health.reconnects} reconnections"
            last = f" Last fault: {health.last_fault}" if health.last_fault else ""
            tip(self.dropped, f"Lost to faults since connecting, with {faults}.{last}")


def _activity(state: State) -> tuple[str, str]:
    if state.source is None:
        return "No source", "muted"
    if state.stalled:
        return "No shots are coming", "alarm"
    if state.calibrating:
        return "Calibrating", "caution"
    if state.designing and state.plan is None:
        return "Designing", "caution"
    if not state.running:
        return "End of the replay" if state.ended else "Stopped", "muted"
    if state.analysis.repeats:
        return "Looping: the statistics hold each shot once", "good"
    return "Running", "good"
