"""The strips above the views: the task in hand, and whatever needs the user's eye."""

from collections.abc import Callable
from typing import Any

from apdbench._live import Notice, State
from apdbench.gui import _widgets as ui
from apdbench.gui._qt import QtCore, QtWidgets

_INFO_MS = 8000
# A banner for every quick task would make the plots jump.
_QUICK_TASK_MS = 400
_SIGNS = {"error": "✖", "warning": "⚠", "info": "ℹ"}


class _Banner(QtWidgets.QFrame):
    def __init__(self, role: str, *controls: QtWidgets.QWidget) -> None:
        super().__init__()
        self.setProperty("role", role)
        self.text = ui.label(wrap=True)
        box = ui.row(self.text, *controls)
        box.setContentsMargins(10, 4, ui.GAP, 4)
        box.setStretch(0, 1)
        self.setLayout(box)
        self.setMinimumHeight(ui.em(2.2))
        self.hide()


class _NoticeBanner(_Banner):
    def __init__(self, dismiss: Callable[[], Any]) -> None:
        super().__init__("info", ui.button("Dismiss", dismiss))
        self._notice: Notice | None = None
        self._expiry = QtCore.QTimer(self)
        self._expiry.setSingleShot(True)
        self._expiry.timeout.connect(lambda: dismiss())

    def set(self, notice: Notice | None) -> None:
        if notice is self._notice:
            return
        self._notice = notice
        self._expiry.stop()
        self.setVisible(notice is not None)
        if notice is not None:
            ui.set_role(self, notice.severity)
            self.text.setText(f"{_SIGNS[notice.severity]}  {ui.sentence(notice.text)}")
            if notice.severity == "info":
                self._expiry.start(_INFO_MS)


class Banners(QtWidgets.QWidget):
    def __init__(self, context: ui.Context, calibrate: Callable[[], Any]) -> None:
        super().__init__()
        self._engine = engine = context.engine
        self.progress = QtWidgets.QProgressBar()
        self.progress.setTextVisible(False)
        self.progress.setFixedWidth(ui.em(12))
        self.go_on = ui.button("Continue", lambda: engine.answer(True), role="primary")
        self.skip = ui.button(
            "Skip", lambda: engine.answer(False), "Take the noise from beside the pulse instead."
        )
        self.cancel = ui.button("Cancel", engine.cancel)
        self.task = _Banner("task", self.progress, self.go_on, self.skip, self.cancel)
        self.reuse = ui.button(
            "Use the last calibration",
            self._reuse,
            "Right only if these shots come from the same receiver, set up in the same way.",
        )
        self.calibrate = ui.button("Calibrate…", calibrate, role="primary")
        self.advice = _Banner("info", self.reuse, self.calibrate)
        self._notices: dict[str, _NoticeBanner] = {}
        self._box = ui.column(self.task, self.advice)
        self._box.setSpacing(3)
        self.setLayout(self._box)
        self.setSizePolicy(
            QtWidgets.QSizePolicy.Policy.Preferred, QtWidgets.QSizePolicy.Policy.Maximum
        )
        self._busy = QtCore.QElapsedTimer()
        self._watch = ui.Changes()

    def refresh(self, state: State) -> None:
        self._show_task(state)
        self._show_advice(state)
        if self._watch.changed(state.notices):
            for topic in state.notices.keys() - self._notices.keys():
                self._add(topic)
            for topic, banner in self._notices.items():
                banner.set(state.notices.get(topic))
        banners = (self.task, self.advice, *self._notices.values())
        self.setHidden(all(banner.isHidden() for banner in banners))

    def _add(self, topic: str) -> None:
        self._notices[topic] = _NoticeBanner(lambda: self._engine.dismiss(topic))
        self._box.addWidget(self._notices[topic])

    def _show_task(self, state: State) -> None:
        task = state.task
        if task is None or not self._busy.isValid():
            self._busy.start()
        self.task.setVisible(
            task is not None and (task.cancellable or self._busy.elapsed() > _QUICK_TASK_MS)
        )
        if task is not None:
            self.task.text.setText(task.text + ("" if task.waits else "…"))
            ui.set_role(self.task.text, "heading" if task.waits else "")
            self.progress.setMaximum(0 if task.done is None else 100)
            self.progress.setValue(round(100 * (task.done or 0)))
            self.progress.setVisible(not task.waits)
            self.go_on.setVisible(task.waits)
            self.skip.setVisible(task.skippable)
            self.cancel.setVisible(task.cancellable)

    def _show_advice(self, state: State) -> None:
        role, text = "info", ""
        if state.source is None or state.calibrating or not self.task.isHidden():
            pass
        elif state.calibration is None:
            text = "Calibrate the receiver to detect and time these pulses."
        elif problem := state.analysis.problem:
            role, text = "error", f"These shots are not analysed. {ui.sentence(problem)}."
        elif readings := state.analysis.readings():
            ongoing = [each for each in readings.findings if each.figures.get("ongoing")]
            role, text = "warning", " ".join(f"{ui.sentence(each)}." for each in ongoing)
        ui.set_role(self.advice, role).text.setText(f"{_SIGNS[role]}  {text}")
        self.advice.setVisible(bool(text))
        self.reuse.setVisible(state.calibration is None and state.set_aside is not None)
        self.calibrate.setEnabled(state.recording is None)

    def _reuse(self) -> None:
        if calibration := self._engine.state.set_aside:
            self._engine.use_calibration(calibration)
