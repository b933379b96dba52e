"""Starting Qt, or saying what it lacks."""

from __future__ import annotations

import ctypes
import gc
import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from apdbench._experiment import on_signals
from apdbench.analysis._core import InputError

if TYPE_CHECKING:
    from apdbench.gui._qt import QtWidgets

_DEBIAN_PACKAGES = (
    "libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libxkbcommon-x11-0 libx11-xcb1 libxcb-icccm4 "
    "libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-sync1 "
    "libxcb-xfixes0 libxcb-xinerama0 libxext6 fonts-dejavu-core"
)
_INSTALL = f"On Debian or Ubuntu: sudo apt install {_DEBIAN_PACKAGES}"
_NO_WINDOW = "Every other command works without the window"
_EXIT_BAD_INPUT = 2
_SLOW_COLLECTION_S = 0.02
# In lines of text: the least that the window and its frame need.
_LEAST_WIDTH, _LEAST_HEIGHT = 66, 38
_SMALLEST_TYPE = 0.65


def start_application() -> QtWidgets.QApplication:
    """The process's Qt application, set up for the window."""
    chosen = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))
    if sys.platform not in ("win32", "darwin") and not chosen:
        raise InputError(
            "there is no display: run this on a desktop, connect with ssh -X, or install xvfb and "
            f"use xvfb-run. {_NO_WINDOW}"
        )
    try:
        from apdbench.gui._qt import Qt, QtCore, QtWidgets
    except ModuleNotFoundError as error:
        raise InputError(
            f"the window needs {error.name}: pip install PyQt5 pyqtgraph. On ARM, where PyQt5 has "
            f"no wheel, use the system's package (python3-pyqt5 on Debian). {_NO_WINDOW}"
        ) from error
    except ImportError as error:
        raise InputError(f"Qt cannot load: {error}. {_INSTALL}. {_NO_WINDOW}") from error

    application = QtWidgets.QApplication.instance()
    if not isinstance(application, QtWidgets.QApplication):
        QtWidgets.QApplication.setAttribute(Qt.ApplicationAttribute.AA_EnableHighDpiScaling)
        QtWidgets.QApplication.setAttribute(Qt.ApplicationAttribute.AA_UseHighDpiPixmaps)
        # Whole pixels keep lines sharp and quick. Fonts, and layouts with them, scale the rest.
        QtWidgets.QApplication.setHighDpiScaleFactorRoundingPolicy(
            Qt.HighDpiScaleFactorRoundingPolicy.RoundPreferFloor
        )
        QtCore.qInstallMessageHandler(_explain_failure)
        application = QtWidgets.QApplication(["apdbench"])
        QtCore.qInstallMessageHandler(None)
    application.setStyle("Fusion")
    font = application.font()
    font.setPointSizeF(13 if sys.platform == "darwin" else 9)
    application.setFont(font)
    return application


def fit_type(width: int, height: int) -> None:
    """Layouts follow the font, so smaller type lets the window fit a small, magnified screen."""
    from apdbench.gui._qt import QtWidgets
    from apdbench.gui._widgets import em, scaled_font

    if (room := min(width / em(_LEAST_WIDTH), height / em(_LEAST_HEIGHT))) < 1:
        QtWidgets.QApplication.setFont(scaled_font(max(room, _SMALLEST_TYPE)))


def favour_event_loop() -> None:
    """Keep Python's own pauses short, once the window is built."""
    # The event loop waits this long for a busy worker, each time that it needs the interpreter.
    sys.setswitchinterval(0.0005)
    gc.collect()
    gc.freeze()
    began_s = 0.0

    def spare_survivors(phase: str, _info: object) -> None:
        """numba and matplotlib come later, with objects enough for pauses of 200 ms."""
        nonlocal began_s
        if phase == "start":
            began_s = time.thread_time()
        elif time.thread_time() - began_s > _SLOW_COLLECTION_S:
            gc.freeze()

    gc.callbacks.append(spare_survivors)


def launch(targets: list[str], visa_library: str) -> tuple[str, ...]:
    """Run the window until it is closed. Returns what went wrong while closing."""
    application = start_application()
    from apdbench.gui._qt import QtCore
    from apdbench.gui._widgets import message_box, sentence
    from apdbench.gui._window.window import Window

    screen = application.screens()[0].availableSize()
    fit_type(screen.width(), screen.height())

    def close() -> None:
        window.close()
        unattended.append(True)

    unattended: list[bool] = []
    data = QtCore.QStandardPaths.StandardLocation.GenericDataLocation
    folder = Path(QtCore.QStandardPaths.writableLocation(data), "apdbench")
    window = Window(QtCore.QSettings("apdbench", "apdbench"), folder)
    # PyQt5's own reply to an error in a slot is to abort, which would end a recording.
    sys.excepthook = lambda _kind, error, _at: window.engine.report("window", error)
    window.show()
    favour_event_loop()
    if visa_library:
        window.source.library.setText(visa_library)
    if targets:
        window.open(targets)
    with on_signals(lambda _: QtCore.QTimer.singleShot(0, close)):
        application.exec()
    window.engine.close()
    window.engine.wait_closed()
    notices = window.engine.state.notices.values()
    errors = tuple(notice.text for notice in notices if notice.severity == "error")
    if errors and not unattended:
        message_box(None, "apdbench", "\n\n".join(map(sentence, errors))).exec()
    return errors


def _explain_failure(kind: object, _context: object, message: str | None) -> None:
    """Qt aborts when it cannot open a window, so this is the last chance to say why."""
    from apdbench.gui._qt import QtCore

    if kind != QtCore.QtMsgType.QtFatalMsg:
        print(message, file=sys.stderr)
        return
    advice = "Check DISPLAY and QT_QPA_PLATFORM"
    plugins = QtCore.QLibraryInfo.location(QtCore.QLibraryInfo.LibraryLocation.PluginsPath)
    for plugin in Path(plugins).glob("platforms/libqxcb.so"):
        try:
            ctypes.CDLL(str(plugin))
        except OSError as error:
            advice = f"{error}. {_INSTALL}"
    print(f"error: Qt cannot open a window. {advice}. {_NO_WINDOW}", file=sys.stderr, flush=True)
    os._exit(_EXIT_BAD_INPUT)
