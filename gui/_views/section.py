"""A report's section on screen: its plots, and beside them its results and warnings."""

from collections.abc import Sequence

import numpy as np

from apdbench._present import Plot, Section, all_notes
from apdbench.gui import _widgets as ui
from apdbench.gui._plots import PlotView, Style
from apdbench.gui._qt import Qt, QtWidgets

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


class _Results(QtWidgets.QWidget):
    """Labels wrap, so that their values stay whole."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self._lines: list[tuple[QtWidgets.QLabel, QtWidgets.QLabel]] = []
        self._grid = ui.form({})
        self._grid.setColumnStretch(0, 1)
        self._grid.setColumnStretch(1, 0)
        self.setLayout(self._grid)

    def set_rows(self, rows: list[list[str]]) -> None:
        self.rows = rows
        while (index := len(self._lines)) < len(rows):
            self._lines.append(line := (ui.label(wrap=True), ui.label(role="heading")))
            self._grid.addWidget(line[0], index, 0)
            self._grid.addWidget(line[1], index, 1, Qt.AlignmentFlag.AlignRight)
        for index, line in enumerate(self._lines):
            texts = rows[index] if index < len(rows) else ["", ""]
            for cell, text in zip(line, texts, strict=True):
                ui.say(cell, text)


class SectionView(QtWidgets.QWidget):
    def __init__(self, name: str, *above: QtWidgets.QWidget) -> None:
        """``above`` goes over the results."""
        super().__init__()
        self.plots = [_ReportPlot() for _ in range(_MOST_PLOTS)]
        self.results = _Results()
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
        beside = ui.Card(ui.scrolled(texts))
        beside.setMinimumWidth(ui.em(17.5))  # Room for the longest value, which is never cut.
        parts = {beside: 38, plots: 62}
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
        self.results.set_rows(rows)
        self.summary.setText("\n\n".join([section.summary, *all_notes(section)]) if section else "")
        ui.warn(self.warnings, section.warnings if section else ())
