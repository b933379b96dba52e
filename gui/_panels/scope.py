"""The scope's settings. After each change, the fields show what the scope accepted."""

from functools import partial
from typing import Any

from apdbench._live import ScopeInfo, State
from apdbench.gui._qt import QtWidgets
from apdbench.gui._widgets import (
    Choice,
    Context,
    FoldingSection,
    QuantityEdit,
    Watch,
    column,
    em,
    form,
    label,
    panel,
    row,
    say,
    tip,
    warning_lines,
)

_CHANNELS = {f"CH{number}": number for number in range(1, 9)}
_QUANTITIES = {
    "range_v": ("V", "The height of the APD channel's whole screen."),
    "offset_v": ("V", "The voltage at the centre of the APD channel's screen."),
    "reference_range_v": ("V", "The height of the reference channel's whole screen."),
    "reference_offset_v": ("V", "The voltage at the centre of the reference channel's screen."),
    "sample_rate_hz": ("S/s", "Samples in a second. Another rate needs a new calibration."),
    "points": ("", "Samples in each shot."),
    "start_s": ("s", "The first sample's time after the trigger."),
    "trigger_level_v": ("V", "The trigger level."),
}
_CHOICES: dict[str, tuple[dict[str, Any], str]] = {
    "channel": (_CHANNELS, "The input that the APD's amplifier drives."),
    "reference": ({"None": None, **_CHANNELS}, "A photodiode that sees the outgoing pulse."),
    "fifty_ohm": ({"50 Ω": True, "1 MΩ": False}, "Of the captured inputs; blank if they differ."),
    "trigger_source": ({"EXT": "EXT", "LINE": "LINE", **_CHANNELS}, "The trigger's source."),
    "trigger_slope": ({"Rising": "rising", "Falling": "falling"}, "The trigger's edge."),
}
_MOST_BATCH_SHOTS = 100_000


class ScopePanel(FoldingSection):
    def __init__(self, context: Context) -> None:
        super().__init__("Oscilloscope")
        self._context, self._watch = context, Watch()
        self.edits = {
            name: QuantityEdit(unit, hint, digits=4 if unit == "V" else 8)
            for name, (unit, hint) in _QUANTITIES.items()
        }
        for name, edit in self.edits.items():
            edit.entered.connect(partial(self._set, name))
        self.choices = {
            name: Choice(options, partial(self._set, name), hint)
            for name, (options, hint) in _CHOICES.items()
        }
        self.choices["trigger_slope"].setMinimumWidth(em(4.5))
        self.batch = QuantityEdit("", "Larger batches are faster; smaller ones refresh sooner.")
        self.batch.entered.connect(self._set_batch)
        self.notes = tip(QtWidgets.QLineEdit(), "Kept in recordings and reports.")
        self.notes.setPlaceholderText("device, bias, …")
        self.warnings = label(role="caution", wrap=True)
        edits, choices = self.edits, self.choices
        self._settings = panel(
            form(
                {
                    "APD": choices["channel"],
                    "  Range, centre": row(edits["range_v"], edits["offset_v"]),
                    "Reference": choices["reference"],
                    "  Range, centre ": row(
                        edits["reference_range_v"], edits["reference_offset_v"]
                    ),
                    "Impedance": choices["fifty_ohm"],
                    "Sample rate": edits["sample_rate_hz"],
                    "Points, start": row(edits["points"], edits["start_s"]),
                    "Trigger": choices["trigger_source"],
                    "  Level, edge": row(edits["trigger_level_v"], choices["trigger_slope"]),
                    "Shots a batch": self.batch,
                    "Notes": self.notes,
                }
            )
        )
        self.body.setLayout(column(self.warnings, self._settings))
        context.preferences.keep("scope/unfolded", self.heading)
        self._set_batch(
            context.preferences.get("scope/batch", context.engine.state.pace.batch_shots)
        )

    def refresh(self, state: State) -> None:
        scope = state.source
        self.setVisible(isinstance(scope, ScopeInfo))
        if not isinstance(scope, ScopeInfo):
            return
        self._settings.setEnabled(state.recording is None and not state.calibrating)
        if self._watch.changed(scope.settings, scope.warnings, state.jobs_done):
            say(self.warnings, warning_lines(scope.warnings))
            for name, edit in self.edits.items():
                edit.set_value(getattr(scope.settings, name))
                edit.setEnabled("reference" not in name or scope.settings.reference is not None)
            for name, choice in self.choices.items():
                choice.select(getattr(scope.settings, name))

    def _set(self, name: str, value: Any) -> None:
        engine = self._context.engine
        if not isinstance(scope := engine.state.source, ScopeInfo):
            return
        if name == "fifty_ohm" and value and not scope.settings.fifty_ohm:
            self.choices[name].select(scope.settings.fifty_ohm)
            inputs = " and ".join(f"CH{number}" for number in scope.settings.channels)
            self._context.dialogs.confirm(
                "Switch to 50 Ω?",
                f"This switches {inputs} to 50 Ω. More than a few volts can destroy such an input.",
                "Switch to 50 Ω",
                lambda: engine.configure(fifty_ohm=True),
            )
        elif value != getattr(scope.settings, name):
            engine.configure(**{name: value})

    def _set_batch(self, shots: float) -> None:
        count = min(max(round(shots), 1), _MOST_BATCH_SHOTS)
        self.batch.set_value(count)
        self._context.engine.set_pace(batch_shots=count)
        self._context.preferences.put("scope/batch", count)
