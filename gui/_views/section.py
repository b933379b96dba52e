"""A report's section on screen: its plots, and beside them its results and warnings."""

from collections.abc import Sequence

import numpy as np

from apdbench._present import Plot, Section, all_notes
from apdbench.gui import _widgets as ui
from apdbench.gui._plots import PlotView, Style
from apdbench.gui._qt import QtWidgets

_MOST_PLOTS = 4
#: The series that a plot can hold, by the report's styles.
_LOOKS: tuple[tuple[str, ui.Ink, Style], ...] = (
    ("steps", "blue", "bars"),
    ("line", "blue", "line"),
    ("points", "blue", "dots"),
    ("points", "pink", "dots"),
    ("model", "orange", "dashed"),
    ("model", "green", "dotted"),
)


class _ReportPlot(PlotView):
    def __init__(self) -> None:
        super().__init__("", "", ("", ""), ("", ""))
        for _, ink, style in _LOOKS:
            self.series("", ink, style)

    def set_plot(self, plot: Plot) -> None:
        self.title.setText(plot.title)
        self.clear("No point has a value yet.")
        self.set_log(plot.log)
        self.describe(plot.x, plot.y)
        factor, waiting = 100.0 if plot.y[1] == "%" else 1.0, list(plot.series)
        for (style, _, _), series in zip(_LOOKS, self.all_series, strict=True):
            if given := next((each for each in waiting if each.style == style), None):
                waiting.remove(given)
                series.name = ui.sentence(given.label)
                error = None if given.stderr is None else factor * np.asarray(given.stderr)
                series.set(given.x, factor * np.asarray(given.y), error)
        if any(series.extent(1).size for series in self.all_series):
            self.present()


class SectionView(QtWidgets.QWidget):
    def __init__(self, name: str, *above: QtWidgets.QWidget) -> None:
        """``above`` goes over the results."""
        super().__init__()
        self.plots = [_ReportPlot() for _ in range(_MOST_PLOTS)]
        self.results = ui.TableView({})
        self.summary = ui.label(role="muted", wrap=True)
        self.warnings = ui.label(role="caution", wrap=True)
        texts = ui.column(*above, self.results, self.warnings, self.summary, None)
        self._columns = [
            ui.splitter(
                f"{name}/{side}", dict.fromkeys(self.plots[2 * side : 2 * side + 2], 1), down=True
            )
            for side in (0, 1)
        ]
        plots = ui.splitter(f"{name}/plots", dict.fromkeys(self._columns, 1))
        parts = {ui.Card(ui.scrolled(texts)): 38, plots: 62}
        self.setLayout(ui.column(ui.splitter(f"{name}/columns", parts)))
        self._watch = ui.Changes()

    def set(self, section: Section | None, plots: Sequence[Plot], hint: str) -> None:
        """With no section, ``plots`` are those of the work in progress."""
        if not self._watch.changed(section, plots, hint):
            return
        plots = section.plots if section else plots
        self._columns[1].setVisible(len(plots) > 2)
        for index, view in enumerate(self.plots):
            view.setVisible(index < max(len(plots), 1))
            if index < len(plots):
                view.set_plot(plots[index])
            else:
                view.title.setText("")
                view.clear(hint)
        given = section.results.values() if section else ()
        rows = [[each.label, each.shown] for each in given if each.applies and each.is_known]
        self.results.setVisible(bool(rows))
        self.results.set_rows(["Result", "Value"], rows)
        self.summary.setText("\n\n".join([section.summary, *all_notes(section)]) if section else "")
        ui.warn(self.warnings, section.warnings if section else ())
