"""The main window. A timer polls the engine and repaints; no other thread touches Qt."""

from functools import partial
from pathlib import Path

from apdbench._experiment import is_simulated
from apdbench._live import Engine, State, simulator_request
from apdbench.gui import _widgets as ui
from apdbench.gui._panels import (
    Banners,
    CalibrateDialog,
    ReplayPanel,
    ScopePanel,
    SimulatorPanel,
    SourcePanel,
    StatusBar,
    Welcome,
)
from apdbench.gui._plots import PlotView
from apdbench.gui._qt import Qt, QtCore, QtGui, QtWidgets
from apdbench.gui._views import CalibrationView, DesignView, LiveView, why_no_results
from apdbench.gui._window.commands import Commands
from apdbench.gui._window.exports import Exports

_FRAME_MS = 25
# Figures that changed at the frame rate could not be read.
_READINGS_MS = 300


class Window(QtWidgets.QMainWindow):
    def __init__(self, settings: QtCore.QSettings) -> None:
        super().__init__()
        self.engine, self._preferences = Engine(), ui.Preferences(settings)
        self.context = context = ui.Context(
            self.engine, self._preferences, ui.Dialogs(self, self._preferences)
        )
        self.source, self.scope = SourcePanel(context), ScopePanel(context)
        self.simulator, self.replay = SimulatorPanel(context), ReplayPanel(context)
        self.welcome, self.live = Welcome(self.source), LiveView(context)
        self.calibration, self.design = CalibrationView(), DesignView(context)
        self.calibrate_dialog = CalibrateDialog(self, context)
        self.banners, self.status = Banners(context, self.calibrate_dialog.ask), StatusBar()
        self.exports = Exports(context, self.scope.notes.text)
        self.tabs = QtWidgets.QTabBar()
        for name in ("Live", "Calibration", "Design"):
            self.tabs.addTab(name)
        self.commands = Commands(self)
        self._lay_out()
        self._plots = self.findChildren(PlotView)
        for plot in self._plots:
            plot.image_asked.connect(partial(self.exports.image, plot))
            plot.data_asked.connect(partial(self.exports.plot_data, plot))
        self._since_readings = QtCore.QElapsedTimer()
        self._run_watch, self._shots_watch, self._closing = ui.Changes(), ui.Changes(), False
        self._set_theme(self._preferences.get("theme", "dark"))
        self._restore_layout()
        self.setAcceptDrops(True)
        self._timer = QtCore.QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_FRAME_MS)
        self.refresh()

    def _lay_out(self) -> None:
        side = ui.column(self.source, self.simulator, self.replay, self.scope, None)
        self._side = ui.scrolled(side)
        self._side.setFixedWidth(ui.em(19.5))
        self._views = QtWidgets.QStackedWidget()
        for view in (self.live, self.calibration, self.design, self.welcome):
            self._views.addWidget(view)
        self._view_controls = [
            self.live.controls,
            self._buttons("load", "save"),
            self._buttons("weights"),
        ]
        main = ui.column(self.banners, ui.row(self.tabs, None, *self._view_controls), self._views)
        main.setStretch(2, 1)
        self.setCentralWidget(ui.panel(ui.row(self._side, main, margin=ui.GAP)))
        self.setStatusBar(self.status)
        self.tabs.currentChanged.connect(lambda: self.refresh())

    def _buttons(self, *names: str) -> QtWidgets.QWidget:
        def follow(action: QtWidgets.QAction) -> QtWidgets.QPushButton:
            made = ui.button(action.text().replace("&", ""), action.trigger)
            action.changed.connect(lambda: made.setEnabled(action.isEnabled()))
            return made

        return ui.panel(ui.row(*(follow(self.commands.actions[name]) for name in names)))

    def open(self, targets: list[str]) -> None:
        """Open a RESOURCE, or files. A .json among them is a calibration."""
        first = targets[0]
        if is_simulated(first):
            self.engine.open(simulator_request(first.partition(":")[2]), calibrate=True)
        elif "::" in first and not Path(first).exists():
            self.source.connect_to(first)
        else:
            paths = [Path(target) for target in targets]
            calibrations = [path for path in paths if path.suffix.lower() == ".json"]
            if shots := tuple(path for path in paths if path not in calibrations):
                self.source.open_paths(shots)
            for path in calibrations[:1]:
                self.load_calibration(path)

    def load_calibration(self, path: Path) -> None:
        self.engine.load_calibration(path)
        if self.engine.state.source is None:
            self.tabs.setCurrentIndex(1)

    def refresh(self) -> None:
        if self._closing and self.engine.wait_closed(0):
            self.close()
            return
        state, tab = self.engine.state, self.tabs.currentIndex()
        self._views.setCurrentIndex(3 if tab == 0 and state.source is None else tab)
        for index, controls in enumerate(self._view_controls):
            controls.setVisible(index == self._views.currentIndex())
        for part in (self.source, self.simulator, self.replay, self.scope):
            part.refresh(state)
        self.commands.refresh(state, self.theme)
        self._take_readings(state)
        self.banners.refresh(state)
        view = self._views.currentWidget()
        if view is self.live:
            self.live.traces.refresh(state, why_no_results(state))
        elif view is self.calibration:
            self.calibration.refresh(state)
        elif view is self.design:
            self.design.refresh(state)

    def _take_readings(self, state: State) -> None:
        live, analysis = self.live, state.analysis
        choices = (live.window_shots.value(), live.measure.value(), live.trended.value())
        mode = (state.running, state.stalled, state.designing, analysis.problem)
        changed = self._run_watch.changed(analysis, self._views.currentIndex(), choices, mode)
        if not changed and (live.draw_next() or self._since_readings.elapsed() < _READINGS_MS):
            return
        self._since_readings.start()
        self.status.refresh(state)
        self.setWindowTitle(f"{state.source.name} – apdbench" if state.source else "apdbench")
        changed |= self._shots_watch.changed(analysis.shots)
        if changed and self._views.currentWidget() is live:
            live.set_snapshot(state, analysis.snapshot(live.window_shots.value()))

    def export_view(self) -> None:
        self.exports.image(self._views)

    def fit_plots(self) -> None:
        for plot in self._plots:
            plot.fit()

    def toggle_panel(self) -> None:
        self._side.setVisible(self._side.isHidden())

    def toggle_full_screen(self) -> None:
        (self.showNormal if self.isFullScreen() else self.showFullScreen)()

    def toggle_theme(self) -> None:
        self._set_theme("light" if self.theme is ui.THEMES["dark"] else "dark")

    def _set_theme(self, name: str) -> None:
        self.theme = ui.THEMES.get(name, ui.THEMES["dark"])
        self._preferences.put("theme", name)
        ui.apply_theme(self, self.theme)
        self.setWindowIcon(ui.icon("pulse", self.theme.colour("blue")))
        for plot in self._plots:
            plot.apply(self.theme)

    def reset_layout(self) -> None:
        self._side.show()
        for part, layout in self._first_layout.items():
            part.restoreState(layout)

    def _restore_layout(self) -> None:
        splitters = self.findChildren(QtWidgets.QSplitter)
        self._first_layout = {part: part.saveState() for part in splitters}
        for part in splitters:
            part.restoreState(self._preferences.get_bytes(f"layout/{part.objectName()}"))
        if not self.restoreGeometry(self._preferences.get_bytes("layout/window")):
            screen = QtGui.QGuiApplication.screens()[0].availableSize()
            self.resize(QtCore.QSize(ui.em(100), ui.em(58)).boundedTo(screen))

    def dragEnterEvent(self, event: QtGui.QDragEnterEvent | None) -> None:
        if event is not None and _dropped(event):
            event.acceptProposedAction()

    def dropEvent(self, event: QtGui.QDropEvent | None) -> None:
        if event is not None and (paths := _dropped(event)):
            self.open(paths)

    def closeEvent(self, event: QtGui.QCloseEvent | None) -> None:
        """Stay, and keep repainting, until the recording is whole and the scope restored."""
        if not self._closing:
            self._closing = True
            self._preferences.put_bytes("layout/window", self.saveGeometry())
            for part in self._first_layout:
                self._preferences.put_bytes(f"layout/{part.objectName()}", part.saveState())
            self._preferences.flush()
            self.setEnabled(False)
            self.engine.close()
        if self.engine.wait_closed(0):
            self._timer.stop()
        elif event is not None:
            event.ignore()


def _dropped(event: QtGui.QDropEvent) -> list[str]:
    data = event.mimeData()
    return [url.toLocalFile() for url in data.urls() if url.isLocalFile()] if data else []
