"""The status bar: what is running, how fast, and what was lost."""

from apdbench._live import State
from apdbench.gui import _widgets as ui
from apdbench.gui._qt import QtWidgets


class StatusBar(QtWidgets.QStatusBar):
    def __init__(self) -> None:
        super().__init__()
        self.setSizeGripEnabled(False)
        self.activity, self.recording, self.writing = ui.label(), ui.label(role="alarm"), ui.label()
        self.rate = ui.tip(
            ui.label(), "Shots analysed in a second. A scope misses those between batches."
        )
        self.shots = ui.tip(ui.label(), "Distinct shots since the statistics were cleared.")
        self.clipped = ui.tip(
            ui.label(), "Shots that reach a limit of the ADC. Auto-range cures it."
        )
        self.dropped, self.simulated = ui.label(), ui.label("Simulated calibration", "caution")
        for part in (self.activity, self.recording, self.writing):
            part.setMinimumWidth(ui.em(1))
            self.addWidget(part)
        for part in (self.simulated, self.rate, self.shots, self.clipped, self.dropped):
            self.addPermanentWidget(part)

    def refresh(self, state: State) -> None:
        text, role = _activity(state)
        ui.set_role(self.activity, role).setText(f"● {text}")
        recording, analysis, source = state.recording, state.analysis, state.source
        saved = recording and f"● Recording {recording.path.name}: {recording.saved:,} shots"
        ui.say(self.recording, saved or "")
        ui.say(self.writing, f"Writing {state.writing[0]}…" if state.writing else "")
        for part in (self.rate, self.shots, self.clipped):
            part.setVisible(source is not None)
        self.simulated.setVisible(state.calibration is not None and state.calibration.simulated)
        flowing = state.running and not state.stalled
        self.rate.setText(f"{float(f'{analysis.rate_hz * flowing:.3g}'):,g} shots/s")
        self.shots.setText(
            f"{analysis.shots:,} of {ui.counted(state.files.stored.count)}"
            if state.files
            else ui.counted(analysis.shots)
        )
        self.clipped.setText(f"{analysis.clipped:,} clipped")
        ui.set_role(self.clipped, "alarm" if analysis.clipped else "muted")
        self.dropped.setVisible(state.scope is not None)
        if state.scope:
            health = state.scope.health
            counts = {"shots": health.dropped_shots, "batches": health.dropped_batches}
            lost = ", ".join(
                f"{name} dropped: {count:,}" for name, count in counts.items() if count
            )
            ui.set_role(self.dropped, "caution" if lost else "muted").setText(lost or "0 dropped")
            faults = f"{health.retries} retries, {health.reconnects} reconnections"
            last = f" Last fault: {health.last_fault}" if health.last_fault else ""
            ui.tip(self.dropped, f"Lost to faults since connecting, with {faults}.{last}")


def _activity(state: State) -> tuple[str, str]:
    if state.procedure:
        return state.procedure, "caution"
    if state.source is None:
        return "No source", "muted"
    if state.stalled:
        return "No shots are coming", "alarm"
    if state.designing and state.plan is None:
        return "Designing", "caution"
    if state.analysis.catching_up:
        return "Analysing the kept shots again", "caution"
    if not state.running:
        return "End of the replay" if state.ended else "Stopped", "muted"
    if state.analysis.repeats:
        return "Looping: the statistics hold each shot once", "good"
    return "Running", "good"
