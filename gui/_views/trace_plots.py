"""The latest shots with their afterglow, above the detection correlator's output."""

import math
import time

import numpy as np

from apdbench._live import State, Trace, pulse_span_s
from apdbench.analysis._core import Floats
from apdbench.analysis._measurement import Plan
from apdbench.gui import _widgets as ui
from apdbench.gui._plots import PlotView, Span

_MOST_POINTS, _MOST_AFTERGLOW_POINTS = 1200, 5000
_BREAK = np.array([np.nan])


def why_no_shots(state: State) -> str:
    if state.calibrating:
        return "Calibrating…"
    return "Waiting for shots…" if state.running else "Press Run to take shots."


def _thinned(times_s: Floats, values: Floats, span: Span) -> tuple[Floats, Floats]:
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
            "Zoom to the pulse", self._refit, "Else the whole record is shown."
        )
        self.zoom.setChecked(True)
        context.preferences.keep("live/zoom", self.zoom)
        self.trace.header.addWidget(self.zoom)
        self._gates = [
            plot.add_gate(lambda gate_s: context.engine.design(gate_s=gate_s))
            for plot in (self.trace, self.output)
        ]
        for plot, other in ((self.trace, self.output), (self.output, self.trace)):
            plot.axes[1].setWidth(ui.em(3.4))
            plot.lead(other)
        self._watch, self._threshold_watch, self.frames = ui.Changes(), ui.Changes(), 0

    def refresh(self, state: State, waiting: str) -> None:
        """``waiting`` says why there is no correlator output, should there be none."""
        traces, plan = state.analysis.traces, state.analysis.plan
        now_s = time.monotonic()
        traces = tuple(trace for trace in traces if len(trace.values) and trace.due_s <= now_s)
        if not traces:
            self.trace.clear(why_no_shots(state))
            self.output.clear(waiting)
            return
        view = tuple(self.trace.view.viewRange()[0])
        if not self._watch.changed(traces[-1], self.trace.following or view, self.zoom.isChecked()):
            return
        self.frames += 1
        latest = traces[-1]
        axis = (ui.delay_label(latest.from_reference), "s")
        self.trace.describe(axis, ("Signal", latest.unit))
        span = self._span(traces, plan)
        view = self.trace.present_x(span)
        self._draw_traces(traces, view)
        self.trace.present(span, calm=True)
        for gate in self._gates:
            gate.set(None if latest.output is None else state.request.gate_s)
        if latest.output is None or plan is None:
            self.output.clear(waiting)
            return
        self.output.describe(axis, ("Output", "σ"))
        self._output.set(*_thinned(latest.times_s, latest.output, view))
        if self._threshold_watch.changed(view, plan) or not self._threshold.x.size:
            self._threshold.set(view, [plan.chosen.threshold] * 2)
        self._found.set([latest.delay_s], [latest.statistic])
        self.output.present(span, calm=True)
        self.output.view.setXRange(*view, padding=0)

    def _draw_traces(self, traces: tuple[Trace, ...], view: Span) -> None:
        self._latest.set(*_thinned(traces[-1].times_s, traces[-1].values, view))
        count = max(_MOST_AFTERGLOW_POINTS // max(len(self._latest.x), 1), 1)
        earlier = [_thinned(each.times_s, each.values, view) for each in traces[-count - 1 : -1]]
        x, y = ([each for part in earlier for each in (part[axis], _BREAK)] for axis in (0, 1))
        self._afterglow.set(np.concatenate([[], *x]), np.concatenate([[], *y]))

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
