"""Works the window with the mouse and the keyboard, and reads what it shows."""

import math
import re

import pytest

pytest.importorskip("PyQt5.QtWidgets", reason="Qt cannot load here", exc_type=ImportError)

from apdbench.analysis._core.units import parse_quantity
from apdbench.gui._qt import Qt, QtCore, QtGui, QtWidgets
from apdbench.gui._window.window import Window
from tests.app.live.support import wait_for

__all__ = ["Qt", "QtCore", "QtGui", "QtWidgets", "User", "covers", "measured", "readout"]


def measured(text, unit=""):
    """The value and the error in "92.6 ± 1.5 ps" or "(8.9 ± 0.1)e-24 A²/Hz"."""
    value, error, rest = re.fullmatch(r"\(?(\S+) ± ([\d.]+)\)?(.*)", text).groups()
    return parse_quantity(value + rest, unit), parse_quantity(error + rest, unit)


def readout(card, unit):
    """The value, and its error with that of the zero of delay."""
    errors = [part.partition("± ")[2] for part in card.note.parts if "± " in part]
    error = math.hypot(*(parse_quantity(each, unit) for each in errors))
    return parse_quantity(card.value.text(), unit), error


def covers(shown, true):
    value, error = shown
    return abs(value - true) < 4 * error


class User:
    def __init__(self, qtbot, settings, folder):
        self._qtbot, self.window = qtbot, Window(settings, folder)
        self.engine = self.window.engine
        self.window._timer.setInterval(75)
        self.window.resize(1366, 700)
        self.window.show()
        self.look()

    def look(self):
        """Paint once. Painting every frame would be most of these tests' cost."""
        self.window.setUpdatesEnabled(True)
        self.window.repaint()
        self.window.setUpdatesEnabled(False)

    def wait(self, condition):
        state = wait_for(self.engine, condition, lambda pause_s: self._qtbot.wait(40))
        self.window.refresh()
        return state

    def texts(self):
        labels = self.window.findChildren(QtWidgets.QLabel)
        shown = [label for label in labels if label.isVisible()]
        return ["   ".join(getattr(label, "parts", [label.text()])) for label in shown]

    def sees(self, words):
        return any(words in text for text in self.texts())

    def wait_to_see(self, words):
        self.wait(lambda _: self.sees(words))

    def click(self, text):
        def found():
            buttons = self.window.findChildren(QtWidgets.QAbstractButton)
            usable = [each for each in buttons if each.isVisible() and each.isEnabled()]
            return [each for each in usable if each.text().replace("&", "") == text]

        self.wait(lambda _: found())
        self.press(found()[0])

    def command(self, text):
        """Choose an entry of the menus."""
        actions = self.window.commands.actions.values()
        (action,) = (each for each in actions if each.text().replace("&", "") == text)
        self.wait(lambda _: action.isEnabled())
        action.trigger()

    def reveal(self, widget):
        """Turn to the side panel's page that holds it, and wait until it can be used."""
        tabs = self.window.side_tabs
        self.wait(lambda state: state.source or not tabs.isAncestorOf(widget))
        for index in range(tabs.count()):
            if tabs.widget(index).isAncestorOf(widget):
                bar = tabs.tabBar()
                self._qtbot.mouseClick(bar, Qt.LeftButton, pos=bar.tabRect(index).center())
        self.wait(lambda _: widget.isVisible() and widget.isEnabled())

    def connect(self, bench):
        source = self.window.source
        self.click("Choose a scope")
        self.type(source.library, bench.visa_library, enter=False)
        self.type(source.address.lineEdit(), bench.scope_resource)
        self.wait(lambda state: state.analysis.shots)

    def press(self, button):
        self.reveal(button)
        self._qtbot.mouseClick(button, Qt.LeftButton, pos=QtCore.QPoint(8, button.height() // 2))

    def turn_to(self, name):
        self.look()
        tabs = self.window.tabs
        index = [tabs.tabText(index) for index in range(tabs.count())].index(name)
        self._qtbot.mouseClick(tabs, Qt.LeftButton, pos=tabs.tabRect(index).center())

    def type(self, field, text, *, enter=True):
        self.reveal(field)
        field.selectAll()
        self._qtbot.keyClick(field, Qt.Key_Delete)
        self._qtbot.keyClicks(field, text)
        if enter:
            self._qtbot.keyClick(field, Qt.Key_Return)

    def pick(self, choice, text):
        self.reveal(choice)
        assert choice.findText(text) >= 0
        choice.setCurrentText(text)
        choice.activated.emit(choice.currentIndex())

    def name_file(self, path, *, overwrite=False):
        """Answer the file dialog that is open."""
        (dialog,) = (d for d in self.window.findChildren(QtWidgets.QFileDialog) if d.isVisible())
        # Qt opens the last test's folder, where a file of the suggested name outranks the text.
        dialog.findChild(QtWidgets.QListView, "listView").clearSelection()
        dialog.findChild(QtWidgets.QLineEdit, "fileNameEdit").setText(str(path))
        dialog.setOption(dialog.DontConfirmOverwrite, overwrite)
        self.window.setUpdatesEnabled(True)  # An image of it may be saved.
        complaints = []

        def dismiss():
            """A message box of Qt's own would wait for ever."""
            for box in dialog.findChildren(QtWidgets.QMessageBox):
                complaints.append((box.text(), dialog.selectedFiles()))
                box.reject()

        watchdog = QtCore.QTimer(interval=500, timeout=dismiss)
        watchdog.start()
        dialog.accept()
        watchdog.stop()
        assert not complaints, complaints
        self.window.setUpdatesEnabled(False)

    def save(self, path):
        self.name_file(path)
        self.wait_to_see(f"Saved {path}")
        return path

    def drop(self, *paths):
        data = QtCore.QMimeData()
        data.setUrls([QtCore.QUrl.fromLocalFile(str(path)) for path in paths])
        drag = QtCore.QPoint(600, 300), Qt.CopyAction, data, Qt.LeftButton, Qt.NoModifier
        for event in (QtGui.QDragEnterEvent(*drag), QtGui.QDropEvent(*drag)):
            QtWidgets.QApplication.sendEvent(self.window, event)

    def drag(self, plot, start, stop):
        """From one x to another, halfway up the plot."""
        height = sum(plot.view.viewRange()[1]) / 2
        kinds = QtCore.QEvent
        steps = [
            (kinds.MouseMove, start, Qt.NoButton, Qt.NoButton),
            (kinds.MouseButtonPress, start, Qt.LeftButton, Qt.LeftButton),
            (kinds.MouseMove, (start + stop) / 2, Qt.NoButton, Qt.LeftButton),
            (kinds.MouseMove, stop, Qt.NoButton, Qt.LeftButton),
            (kinds.MouseButtonRelease, stop, Qt.LeftButton, Qt.NoButton),
        ]
        self._send(plot, height, steps)

    def point(self, plot, x, y=None, *, click=False):
        kinds = QtCore.QEvent
        steps = [(kinds.MouseMove, x, Qt.NoButton, Qt.NoButton)]
        if click:
            steps.append((kinds.MouseButtonPress, x, Qt.LeftButton, Qt.LeftButton))
            steps.append((kinds.MouseButtonRelease, x, Qt.LeftButton, Qt.NoButton))
        self._send(plot, sum(plot.view.viewRange()[1]) / 2 if y is None else y, steps)

    def choose(self, plot, text):
        """From the plot's menu, which takes the right button's release."""
        press = QtCore.QEvent.MouseButtonPress, sum(plot.view.viewRange()[0]) / 2
        self._send(plot, sum(plot.view.viewRange()[1]) / 2, [(*press, *[Qt.RightButton] * 2)])
        asked = QtGui.QContextMenuEvent(QtGui.QContextMenuEvent.Mouse, QtCore.QPoint())
        QtWidgets.QApplication.sendEvent(plot, asked)
        (menu,) = (each for each in plot.findChildren(QtWidgets.QMenu) if each.isVisible())
        (action,) = (each for each in menu.actions() if each.text() == text)
        self._qtbot.mouseClick(menu, Qt.LeftButton, pos=menu.actionGeometry(action).center())

    def double_click(self, widget):
        self._qtbot.mouseDClick(widget, Qt.LeftButton)

    def _send(self, plot, height, steps):
        canvas = plot.canvas
        for kind, x, button, held in steps:
            at = canvas.mapFromScene(plot.view.mapViewToScene(QtCore.QPointF(x, height)))
            on_screen = canvas.viewport().mapToGlobal(at)
            event = QtGui.QMouseEvent(kind, at, on_screen, button, held, Qt.NoModifier)
            QtWidgets.QApplication.sendEvent(canvas.viewport(), event)
            self._qtbot.wait(20)

    def stop_after(self, shots):
        """Stop, and wait until the read-outs hold every shot."""
        self.wait(lambda state: state.analysis.readings() and state.analysis.shots >= shots)
        self.click("Stop")
        self.wait(lambda state: not state.running)
        queued = self.engine._thread._analysing
        self.wait(lambda state: not (queued.has_waiting or state.analysis.behind))
        self.wait(lambda state: self.sees(f"On the same {state.analysis.shots:,} shots"))

    def take(self, shots):
        """Run for exactly so many shots, and wait until the read-outs hold them."""
        before = self.wait(lambda state: not (state.running or state.task)).analysis.shots
        self.type(self.window.measure.limits["stop_shots"], str(shots))
        self.click("Run")
        self.wait(lambda state: not state.running and state.analysis.shots >= before + shots)
        self.wait_to_see(f"On the same {before + shots:,} shots")

    def close(self):
        self.look()
        self.window.close()
        self.wait(lambda _: not self.window.isVisible())
