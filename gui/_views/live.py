"""Results as they come: read-outs, traces, the delays' statistics and the methods compared."""

from collections.abc import Callable
from functools import partial

import numpy as np

from apdbench._live import Snapshot, State
from apdbench.analysis._measurement import Readings
from apdbench.gui import _widgets as ui
from apdbench.gui._plots import PlotView
from apdbench.gui._qt import QtWidgets
from apdbench.gui._views.readouts import Readouts
from apdbench.gui._views.trace_plots import TracePlots, why_no_shots

_WINDOWS = {f"Last {shots:,} shots": shots for shots in (100, 1000, 10_000)}
_COLUMNS = {
    "Method": "Each runs on the very same shots.",
    "Detected": "The share of shots above the method's own threshold.",
    "Jitter": "The measured standard deviation, with its standard error.",
    "Predicted": "What the receiver's noise alone would give.",
}
_DESIGNING = "Designing the correlators…\nThe first time takes longer."


def why_no_results(state: State) -> str:
    if state.calibrating:
        return why_no_shots(state)
    if state.calibration is None:
        return "Appears once the receiver is calibrated."
    if state.plan is None:
        return _DESIGNING if state.designing else "The design has failed."
    if state.analysis.problem:
        return "The design does not fit these shots: see above."
    return why_no_shots(state)


class LiveView(QtWidgets.QWidget):
    """``controls`` go beside the tabs."""

    def __init__(self, context: ui.Context) -> None:
        super().__init__()
        self.readouts, self.traces = Readouts(), TracePlots(context)
        self.window_shots = ui.Choice(
            {**_WINDOWS, "All shots": None},
            hint="What the large figures cover. The plots and the table cover all shots since "
            "the statistics were cleared.",
        )
        self.window_shots.set_value(10_000)
        self.window_shots.setMinimumWidth(ui.em(10))
        self.measure = ui.Choice(
            {"Time": ui.TIME, "Range": ui.RANGE},
            hint="Range is c·t/2: out and back, with c in vacuum.",
        )
        self.measure.setMinimumWidth(ui.em(5.5))
        self.trended = ui.Choice(
            {"Delay": "delay_s", "Detected": "detected", "Energy": "level"}, hint="What to follow."
        )
        self.trended.setMinimumWidth(ui.em(6.5))
        for key in ("window_shots", "measure", "trended"):
            context.preferences.keep(f"live/{key}", getattr(self, key))
        self.controls = ui.panel(
            ui.row(
                ui.label("Read-outs", "muted"),
                self.window_shots,
                ui.label("in", "muted"),
                self.measure,
            )
        )
        self._make_plots()
        self._undrawn: list[Callable[[], None]] = []
        self.table = ui.TableView(_COLUMNS)
        self.remark, self.warnings = (
            ui.label(role="muted", wrap=True),
            ui.label("", "caution", wrap=True),
        )
        comparison = ui.Card(
            ui.label("Methods compared", "heading"),
            ui.scrolled(ui.column(self.table, self.remark, self.warnings, None)),
        )
        left = ui.splitter("live/left", {self.traces.trace: 1, self.traces.output: 1}, down=True)
        middle = ui.splitter("live/middle", {self.histogram: 1, self.trend: 1}, down=True)
        right = ui.splitter("live/right", {self.allan: 1, comparison: 1}, down=True)
        box = ui.column(
            self.readouts, ui.splitter("live/columns", {left: 34, middle: 31, right: 35})
        )
        box.setStretch(1, 1)
        self.setLayout(box)

    def _make_plots(self) -> None:
        self.histogram = PlotView(
            "Histogram",
            "Every timed shot, beside the Gaussian that the receiver's noise predicts.",
            ("Delay", "s"),
            ("Shots", ""),
        )
        self._bars = self.histogram.series("Measured", "blue", "bars")
        self._gaussian = self.histogram.series("Predicted", "orange", "dashed")
        self.outside = ui.label(role="caution", scale=0.9)
        self.histogram.header.addWidget(self.outside)
        self.trend = PlotView(
            "Trend", "Means over equal stretches of the run.", ("Time", "s"), ("Delay", "s")
        )
        self._means = self.trend.series("Mean ± standard error", "blue", "dots")
        self.trend.header.addWidget(self.trended)
        self.allan = PlotView(
            "Allan deviation",
            "How much neighbouring averages differ. Where it leaves the dashed line, drift "
            "outweighs noise. Gaps are never bridged.",
            ("Averaging time", "s"),
            ("Deviation", "s"),
            log="xy",
        )
        self._white = self.allan.series("Noise alone", "orange", "dashed")
        self._deviations = self.allan.series("Measured", "blue", "dots")

    def set_snapshot(self, state: State, snapshot: Snapshot | None) -> None:
        measure = self.measure.value()
        live = not state.stalled and (state.running or state.ended)
        self.readouts.set(snapshot, measure, live=live)
        self.table.setVisible(snapshot is not None)
        ui.warn(self.warnings, snapshot.readings.findings if snapshot else ())
        if snapshot is None:
            self._clear_plots(why_no_results(state))
            self.remark.setText(why_no_results(state))
            return
        self._compare(snapshot.readings, measure)
        draws = [self._draw_histogram, self._draw_allan, self._draw_trend]
        self._undrawn = [partial(draw, snapshot, measure) for draw in draws]

    def draw_next(self) -> bool:
        """One plot in a frame keeps each frame short. Returns whether any was waiting."""
        if waiting := bool(self._undrawn):
            self._undrawn.pop(0)()
        return waiting

    def _clear_plots(self, hint: str) -> None:
        self._undrawn = []
        self.outside.setText("")
        for plot in (self.histogram, self.allan, self.trend):
            plot.clear(hint)

    def _compare(self, readings: Readings, measure: ui.DelayScale) -> None:
        self.table.set_rows(
            [*_COLUMNS],
            [
                [
                    ui.METHOD_NAMES[method],
                    ui.percent(each.detected / each.shots, each.shots),
                    measure.text(each.delay_std_s, each.estimates["delay_std_s"].stderr),
                    measure.text(each.predicted_std_s),
                ]
                for method, each in readings.summaries.items()
            ],
        )
        self.remark.setText(
            f"On the same {readings.summary.shots:,} shots. Read-outs and plots are of the "
            f"{ui.METHOD_NAMES[readings.design.method].lower()} method."
        )

    def _draw_histogram(self, snapshot: Snapshot, measure: ui.DelayScale) -> None:
        bars, total = snapshot.readings.histogram, snapshot.readings.summary
        factor = measure.per_second
        if bars is None:
            self.histogram.clear("No pulse has been timed yet.")
            return
        self.histogram.describe((measure.name, measure.unit), ("Shots", ""))
        self._bars.set(factor * (bars.edges[1:] + bars.edges[:-1]) / 2, bars.counts)
        x, y = bars.gaussian(total.predicted_std_s or np.nan)
        self._gaussian.set(factor * x, y)
        self.outside.setText(f"{bars.outside:,} off scale" if bars.outside else "")
        top = max(bars.counts.max(), min(np.nan_to_num(y).max(), 1.5 * bars.counts.max()))
        self.histogram.present((factor * bars.edges[0], factor * bars.edges[-1]), (0, top))

    def _draw_trend(self, snapshot: Snapshot, measure: ui.DelayScale) -> None:
        points = snapshot.trends[self.trended.value()]
        if len(points.times) == 0:
            self.trend.clear("Appears after a few detections.")
            return
        quantity, unit, factor = {
            "delay_s": (measure.name, measure.unit, measure.per_second),
            "detected": ("Detected", "%", 100.0),
            "level": ("Pulse energy", "", 1.0),
        }[self.trended.value()]
        self.trend.describe(
            ("Time", "s") if snapshot.in_seconds else ("Shot", ""), (quantity, unit)
        )
        self._means.set(points.times, factor * points.means, factor * points.stderr)
        # The long error bar of a stretch with few shots must not squeeze the rest.
        spare = np.median(np.nan_to_num(points.stderr))
        span = factor * (points.means.min() - spare), factor * (points.means.max() + spare)
        self.trend.present((0, points.times[-1]), (0, 100) if unit == "%" else span)

    def _draw_allan(self, snapshot: Snapshot, measure: ui.DelayScale) -> None:
        curve, factor = snapshot.allan, measure.per_second
        if len(curve.tau) < 2:
            self.allan.clear("Appears after a dozen detections in a row.")
            return
        averaged = ("Averaging time", "s") if snapshot.in_seconds else ("Shots averaged", "")
        self.allan.describe(averaged, ("Deviation", measure.unit))
        self._deviations.set(curve.tau, factor * curve.deviation, factor * curve.stderr)
        predicted_s = snapshot.readings.summary.predicted_std_s or np.nan
        self._white.set(curve.tau, factor * predicted_s / np.sqrt(curve.shots))
        self.allan.present()
