"""Results as they come: read-outs, traces, the delays' statistics and the methods compared."""

from collections.abc import Callable
from functools import partial

import numpy as np

from apdbench._live import Snapshot, State
from apdbench._present import percent, rank_label
from apdbench.analysis._core import Returns, format_measured
from apdbench.analysis._measurement import Readings
from apdbench.analysis._statistics import Summary, histogram_width
from apdbench.gui import _widgets as ui
from apdbench.gui._plots import PlotView
from apdbench.gui._qt import QtCore, QtWidgets, Signal
from apdbench.gui._views.readouts import Readouts
from apdbench.gui._views.trace_plots import TracePlots, why_no_shots

_WINDOWS = {f"Last {shots:,} shots": shots for shots in (100, 1000, 10_000)}
_COLUMNS = {
    "Method": "Each runs on the very same shots.",
    "Measured jitter": "The delays' standard deviation, with its standard error.",
    "Over optimal": "How much more it scatters, on the latest shots that every method timed.",
    "Detected": "The share of shots above the method's own threshold.",
    "Noise alone": "What the receiver's noise alone would give.",
}
_TRENDED = {"Delay": "delay_s", "Detected": "detected", "Energy": "level", "Waterfall": None}
_RETURNS: dict[str, ui.Ink] = {
    "First": "blue",
    "Second": "orange",
    "Third": "green",
    "Later": "pink",
}
_WATERFALL_SHOTS = 2000
#: Figures that changed at the frame rate could not be read.
READINGS_MS = 300
_DESIGNING = "Designing the correlators…\nThe first time takes longer."


def why_no_results(state: State) -> str:
    if state.procedure:
        return why_no_shots(state)
    if state.calibration is None:
        return "Appears once the receiver is calibrated."
    if state.plan is None:
        return _DESIGNING if state.designing else "The design has failed."
    if state.analysis.problem:
        return "The design does not fit these shots: see below."
    return why_no_shots(state)


class LiveView(QtWidgets.QWidget):
    """``controls`` go beside the tabs. A click on a plot asks for a shot, by ``shot_asked``."""

    shot_asked = Signal(object)

    def __init__(self, context: ui.Context, scale: Callable[[], ui.DelayScale]) -> None:
        super().__init__()
        self._engine, self._scale = context.engine, scale
        self.readouts, self.traces = Readouts(), TracePlots(context)
        self.controls = self.window_shots = ui.Choice(
            {**_WINDOWS, "All shots": None},
            hint="What the large figures cover. The last shots start afresh after a step. The "
            "plots and the table cover all shots since the statistics were cleared.",
        )
        self.window_shots.set_value(10_000)
        self.window_shots.setMinimumWidth(ui.em(9.5))
        self.trended = ui.Choice(_TRENDED, hint="What to follow. The waterfall shows each return.")
        self.trended.setMinimumWidth(ui.em(6))
        self.log = ui.check_box("Log", bool, "A logarithmic scale shows the tails.")
        for key in ("window_shots", "trended", "log"):
            context.preferences.keep(f"live/{key}", getattr(self, key))
        self._make_plots()
        self._undrawn: list[Callable[[], None]] = []
        self._snapshot: Snapshot | None = None
        self._mode, self._shots, self._asked = ui.Changes(), ui.Changes(), -1
        self._since = QtCore.QElapsedTimer()
        self.table, self.returns = ui.TableView(_COLUMNS), ui.TableView({})
        self.remark = ui.label(role="muted", wrap=True)
        self.warnings = ui.label("", "caution", wrap=True)
        parts = self.returns, self.table, self.remark, self.warnings, None
        comparison = ui.section("Methods compared", ui.scrolled(ui.column(*parts)))
        left = ui.splitter("live/left", {self.traces.trace: 1, self.traces.output: 1}, down=True)
        middle = ui.splitter("live/middle", {self.histogram: 1, self.allan: 1}, down=True)
        right = ui.splitter("live/right", {self.trend: 1, comparison: 1}, down=True)
        columns = ui.splitter("live/columns", {left: 34, middle: 30, right: 36})
        box = ui.column(self.readouts, columns)
        box.setStretch(1, 1)
        self.setLayout(box)

    def _make_plots(self) -> None:
        self.histogram = PlotView(
            "Histogram",
            "Every timed shot, beside the Gaussian that the receiver's noise predicts. Click a "
            "bar to see its shots.",
            ("Delay", "s"),
            ("Shots", ""),
        )
        self._bars = self.histogram.series("Measured", "blue", "bars")
        self._gaussian = self.histogram.series("Predicted", "orange", "dashed")
        self.width_line = ui.FittedLine(scale=0.9)
        self.histogram.box.insertWidget(2, self.width_line)
        self.histogram.header.addWidget(self.log)
        self.histogram.clicked.connect(self._pick_bar)
        self.trend = PlotView(
            "Trend",
            "Means over equal stretches of the run, or each of the latest shots. Click to see a "
            "shot.",
            ("Time", "s"),
            ("Delay", "s"),
        )
        self._means = self.trend.series("Mean ± standard error", "blue", "dots")
        self._falls = [self.trend.series(name, ink, "specks") for name, ink in _RETURNS.items()]
        self.trend.header.addWidget(self.trended)
        self.trend.clicked.connect(self._pick_moment)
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

    def refresh(self, state: State) -> None:
        analysis, waiting = state.analysis, why_no_results(state)
        self.traces.refresh(state, waiting)
        choices = self.window_shots.value(), self.trended.value(), self.log.isChecked()
        changed = self._mode.changed(analysis, choices, self._scale(), _pause(state), waiting)
        if self._undrawn and not changed:
            self._undrawn.pop(0)()  # One plot in a frame keeps each frame short.
        elif changed or self._since.elapsed() > READINGS_MS:
            self._since.start()
            if self._shots.changed(analysis.shots) or changed:
                self._show(state, waiting)

    def _show(self, state: State, waiting: str) -> None:
        scale, pause = self._scale(), _pause(state)
        self._snapshot = snapshot = state.analysis.snapshot(self.window_shots.value())
        if state.calibration is None or state.procedure or state.analysis.problem:
            self.readouts.set_shape(state.analysis.shape(), pause)
        else:
            self.readouts.set(snapshot, scale, pause)
        if snapshot is None:
            self._compare(None, scale)
            self._undrawn = []
            self.remark.setText(waiting)
            self.width_line.set()
            for plot in (self.histogram, self.allan, self.trend):
                plot.clear(waiting)
        else:
            trend = self._draw_trend if self.trended.value() else self._draw_waterfall
            draws = [self._draw_histogram, self._draw_allan, trend]
            self._undrawn = [partial(self._compare, snapshot.readings, scale)]
            self._undrawn += [partial(draw, snapshot, scale) for draw in draws]

    def _compare(self, readings: Readings | None, scale: ui.DelayScale) -> None:
        def detected(each: Summary) -> str:
            return percent(each.detected / each.shots, each.shots)

        def jitter(each: Summary) -> str:
            estimate = each.estimates["delay_std_s"]
            return scale.text(estimate.value, estimate.stderr)

        def delay(each: Summary) -> str:
            if (mean := each.estimates["delay_mean_s"]).value is None:
                return ui.NOTHING
            error = scale.per_second * (mean.stderr or 0.0)
            return format_measured(scale.place(mean.value), error, scale.unit)

        self.table.setVisible(readings is not None)
        self.returns.setVisible(bool(readings and readings.returns))
        ui.warn(self.warnings, readings.findings if readings else ())
        if readings is None:
            return
        rows = [
            [
                ui.METHOD_NAMES[method],
                jitter(each),
                rank_label(readings.ranking, method),
                detected(each),
                scale.text(each.predicted_std_s),
            ]
            for method, each in readings.summaries.items()
        ]
        self.table.set_rows([*_COLUMNS], rows)
        rows = [
            [str(number), delay(each), detected(each), jitter(each)]
            for number, each in enumerate(readings.returns, 1)
        ]
        self.returns.set_rows(["Return", scale.name, "Found", "Measured jitter"], rows)
        kind = f"sums of {readings.scene.sum:,} shots" if readings.scene.sum > 1 else "shots"
        self.remark.setText(
            f"On the same {readings.summary.shots:,} {kind}. Read-outs and plots are of the "
            f"{ui.METHOD_NAMES[readings.design.method].lower()} method."
        )

    def _draw_histogram(self, snapshot: Snapshot, scale: ui.DelayScale) -> None:
        bars, total = snapshot.readings.histogram, snapshot.readings.summary
        if bars is None:
            self.histogram.clear("No pulse has been timed yet.")
            return
        self.histogram.set_log("y" if self.log.isChecked() else "")
        self.histogram.describe((scale.name, scale.unit), ("Shots", ""))
        centres_s = (bars.edges[1:] + bars.edges[:-1]) / 2
        self._bars.set(scale.place(centres_s), bars.counts)
        x, y = bars.gaussian(total.predicted_std_s or np.nan)
        # One curve about the mean says nothing of two peaks.
        at_mean = np.interp(x[len(x) // 2], centres_s, bars.counts)
        self._gaussian.set(*((scale.place(x), y) if 4 * at_mean >= bars.counts.max() else ()))
        bins, bin_s = histogram_width(bars.counts), bars.edges[1] - bars.edges[0]
        width = "" if bins is None else f"FWHM {scale.text(bins * bin_s, digits=2)}"
        self.width_line.set(width, f"{bars.outside:,} off scale" if bars.outside else "")
        top = max(bars.counts.max(), min(np.nan_to_num(y).max(), 1.5 * bars.counts.max()))
        span = scale.place(bars.edges[0]), scale.place(bars.edges[-1])
        self.histogram.present(span, (0.5 if self.log.isChecked() else 0, top))

    def _draw_trend(self, snapshot: Snapshot, scale: ui.DelayScale) -> None:
        points = snapshot.trends[self.trended.value()]
        for series in self._falls:
            series.set()
        if len(points.times) == 0:
            self.trend.clear("Appears after a few detections.")
            return
        shown = {
            "delay_s": scale,
            "detected": ui.DelayScale("Detected", "%", 100.0),
            "level": ui.DelayScale("Pulse energy", "%", 100.0),
        }[self.trended.value()]
        x = ("Time", "s") if snapshot.in_seconds else ("Shot", "")
        self.trend.describe(x, (shown.name, shown.unit))
        self._means.set(points.times, shown.place(points.means), shown.per_second * points.stderr)
        # The long error bar of a stretch with few shots must not squeeze the rest.
        spare = np.median(np.nan_to_num(points.stderr))
        span = shown.place(points.means.min() - spare), shown.place(points.means.max() + spare)
        whole = self.trended.value() == "detected"
        self.trend.present((0, points.times[-1]), (0, 100) if whole else span)

    def _draw_waterfall(self, snapshot: Snapshot, scale: ui.DelayScale) -> None:
        latest, total = snapshot.latest[-_WATERFALL_SHOTS:], snapshot.readings.summary.shots
        delays_s = latest.delays_s if isinstance(latest, Returns) else latest.delay_s[:, None]
        self._means.set()
        if not np.isfinite(delays_s).any():
            self.trend.clear("Appears after a few detections.")
            return
        self.trend.describe(("Shot", ""), (scale.name, scale.unit))
        for number, series in enumerate(self._falls, 1):
            own = delays_s[:, number - 1 : None if series is self._falls[-1] else number]
            rows, columns = np.nonzero(np.isfinite(own))
            series.set(total - len(latest) + rows, scale.place(own[rows, columns]))
        self.trend.present((total - len(latest), total))

    def _draw_allan(self, snapshot: Snapshot, scale: ui.DelayScale) -> None:
        curve, factor = snapshot.allan, scale.per_second
        if len(curve.tau) < 2:
            self.allan.clear("Appears after a dozen detections in a row.")
            return
        averaged = ("Averaging time", "s") if snapshot.in_seconds else ("Shots averaged", "")
        self.allan.describe(averaged, ("Deviation", scale.unit))
        self._deviations.set(curve.tau, factor * curve.deviation, factor * curve.stderr)
        predicted_s = snapshot.readings.summary.predicted_std_s or np.nan
        self._white.set(curve.tau, factor * predicted_s / np.sqrt(curve.shots))
        self.allan.present()

    def _pick_bar(self, x: float) -> None:
        """Each click gives the bar's next shot."""
        if self._snapshot is None or (bars := self._snapshot.readings.histogram) is None:
            return
        index = int(np.searchsorted(self._scale().place(bars.edges), x).clip(1, len(bars.counts)))
        low_s, high_s = bars.edges[index - 1 : index + 1]
        found = self._engine.state.analysis.find(
            lambda results: (results.delay_s >= low_s) & (results.delay_s < high_s), self._asked
        )
        self._asked = -1 if found is None else found
        self.shot_asked.emit(found)

    def _pick_moment(self, x: float) -> None:
        analysis = self._engine.state.analysis
        if self.trended.value() is None:
            self.shot_asked.emit(round(x) if round(x) in analysis.browsable else None)
        elif self._means.x.size:
            self.shot_asked.emit(
                analysis.shot_at(self._means.x[np.abs(self._means.x - x).argmin()])
            )


def _pause(state: State) -> str:
    """Why the figures are not those of the bench now, if they are not."""
    if state.analysis.catching_up:
        return "catching up"
    if state.stalled:
        return "no shots are coming"
    return "" if state.running or state.ended else "stopped"
