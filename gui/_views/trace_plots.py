"""The latest shots with their afterglow, above the detection correlator's output."""

import math
import time

import numpy as np

from apdbench._live import Analysis, State, Trace, pulse_span_s
from apdbench.analysis._core import Floats
from apdbench.analysis._measurement import Plan
from apdbench.gui import _widgets as ui
from apdbench.gui._plots import DensityImage, PlotView, Span

_MOST_POINTS, _MOST_AFTERGLOW_POINTS = 1200, 5000
_BREAK = np.array([np.nan])


def why_no_shots(state: State) -> str:
    if state.procedure:
        return f"{state.procedure}…"
    if state.analysis.catching_up:
        return "Analysing the kept shots again…"
    return "Waiting for shots…" if state.running else "Press Run to take shots."


def thinned(times_s: Floats, values: Floats, span: Span) -> tuple[Floats, Floats]:
    """The part in view. A long one keeps each stretch's least and greatest, so no pulse is lost."""
    first, stop = times_s.searchsorted(span)
    part = slice(max(first - 1, 0), stop + 1)
    times_s, values = times_s[part], values[part]
    if len(values) <= _MOST_POINTS:
        return times_s, values
    starts = np.arange(0, len(values), math.ceil(2 * len(values) / _MOST_POINTS))
    ends = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    return np.repeat(times_s[starts], 2), np.column_stack(ends).ravel()


class TracePlots:
    """``frames`` counts the times that new shots were put on display."""

    def __init__(self, context: ui.Context) -> None:
        axis = (ui.delay_label(False), "s")
        self.trace = PlotView(
            "Trace", "The latest shot, over those before it.", axis, ("Signal", "V")
        )
        self._afterglow = self.trace.series("Earlier", "blue", "afterglow")
        self._latest = self.trace.series("Latest shot")
        self.output = PlotView(
            "Correlator output",
            "In standard deviations of the noise. A shot is detected when this passes the "
            "threshold inside the gate.",
            axis,
            ("Output", "σ"),
        )
        self._output = self.output.series("Output")
        self._threshold = self.output.series("Threshold", "orange", "dashed")
        self._found = self.output.series("Detection", "text", "dots")
        self.zoom = ui.check_box(
            "Zoom", self._refit, "Zoom to the pulse. Else the whole record is shown."
        )
        self.zoom.setChecked(True)
        context.preferences.keep("live/zoom", self.zoom)
        self.persistence = ui.check_box(
            "Persist", bool, "Show the density of the last thousands of shots, as a scope does."
        )
        context.preferences.keep("live/persistence", self.persistence)
        self.density = DensityImage(self.trace.view)
        for box in (self.zoom, self.persistence):
            self.trace.header.addWidget(box)
        self._gates = [
            plot.add_gate(lambda gate_s: context.design(gate_s=gate_s))
            for plot in (self.trace, self.output)
        ]
        for plot, other in ((self.trace, self.output), (self.output, self.trace)):
            plot.axes[1].setWidth(ui.em(3.4))
            plot.lead(other)
        self._heights: dict[Trace, Span] = {}
        self._watch, self._threshold_watch, self.frames = ui.Changes(), ui.Changes(), 0

    def refresh(self, state: State, waiting: str) -> None:
        """``waiting`` says why there is no correlator output, should there be none."""
        traces, plan = state.analysis.traces, state.analysis.plan
        now_s = time.monotonic()
        traces = tuple(trace for trace in traces if len(trace.values) and trace.due_s <= now_s)
        if not traces:
            self.trace.clear(why_no_shots(state))
            self.output.clear(waiting)
            self.density.set(None, self.trace.theme)
            return
        self._draw_density(state.analysis)
        for gate in self._gates:
            gate.set(None if traces[-1].output is None else state.request.gate_s, state.jobs_done)
        view = tuple(self.trace.view.viewRange()[0])
        if not self._watch.changed(
            traces[-1],
            self.trace.following or view,
            self.zoom.isChecked(),
            self.persistence.isChecked(),
        ):
            return
        self.frames += 1
        latest = traces[-1]
        axis = (ui.delay_label(latest.from_reference), "s")
        self.trace.describe(axis, ("Signal", latest.unit))
        span = self._span(traces, plan)
        view = self.trace.present_x(span)
        self._draw_traces(traces, view)
        self.trace.present(span, self._height(traces, view), calm=True)
        if latest.output is None or plan is None or (readings := state.analysis.readings()) is None:
            self.output.clear(waiting)
            return
        if plan.scene.sum > 1:
            self.output.clear("Shots are summed before detection. The Shots tab shows each sum.")
            return
        self.output.describe(axis, ("Output", "σ"))
        self._output.set(*thinned(latest.times_s, latest.output, view))
        if self._threshold_watch.changed(view, readings.threshold) or not self._threshold.x.size:
            self._threshold.set(view, [readings.threshold] * 2)
        self._found.set([latest.delay_s], [latest.statistic])
        self.output.present(span, calm=True)
        self.output.view.setXRange(*view, padding=0)

    def _draw_traces(self, traces: tuple[Trace, ...], view: Span) -> None:
        self._latest.set(*thinned(traces[-1].times_s, traces[-1].values, view))
        if self.persistence.isChecked():
            return self._afterglow.set()
        count = max(_MOST_AFTERGLOW_POINTS // max(len(self._latest.x), 1), 1)
        earlier = [thinned(each.times_s, each.values, view) for each in traces[-count - 1 : -1]]
        x, y = ([each for part in earlier for each in (part[axis], _BREAK)] for axis in (0, 1))
        self._afterglow.set(np.concatenate([[], *x]), np.concatenate([[], *y]))

    def _draw_density(self, analysis: Analysis) -> None:
        on, (x, y) = self.persistence.isChecked(), self.trace.view.viewRange()
        analysis.density_view = ((x[0], x[1]), (y[0], y[1])) if on else None
        self.density.set(analysis.density if on else None, self.trace.theme)

    def _height(self, traces: tuple[Trace, ...], view: Span) -> Span | None:
        """With persistence, of all the latest shots: each new scale starts the density afresh."""
        if not self.persistence.isChecked():
            return None
        for trace in traces:
            if trace not in self._heights:
                values = trace.values[slice(*trace.times_s.searchsorted(view))]
                ends = (
                    np.fmin.reduce(values, initial=np.nan),
                    np.fmax.reduce(values, initial=np.nan),
                )
                self._heights[trace] = ends
        self._heights = {trace: self._heights[trace] for trace in traces}
        lows, highs = zip(*self._heights.values(), strict=True)
        return float(np.fmin.reduce(lows)), float(np.fmax.reduce(highs))

    def _span(self, traces: tuple[Trace, ...], plan: Plan | None) -> Span:
        start_s = min(float(trace.times_s[0]) for trace in traces)
        stop_s = max(float(trace.times_s[-1]) for trace in traces)
        delays_s = [trace.delay_s for trace in traces if math.isfinite(trace.delay_s)]
        if plan is None or not delays_s or not self.zoom.isChecked():
            return start_s, stop_s
        before_s, after_s = pulse_span_s(plan.chosen.calibration)
        spare_s = 0.7 * (after_s - before_s)
        return (
            max(min(delays_s) + before_s - spare_s, start_s),
            min(max(delays_s) + after_s + spare_s, stop_s),
        )

    def _refit(self, _: bool) -> None:
        self.trace.fit()
