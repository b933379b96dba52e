import gc

import pytest


@pytest.fixture(scope="session")
def application():
    pytest.importorskip("PyQt5.QtWidgets", reason="Qt cannot load here", exc_type=ImportError)
    from apdbench.gui._window.launcher import start_application

    return start_application()


@pytest.fixture
def open_window(application, tmp_path, request):
    """Opens windows that share one scratch settings file, and closes them after the test."""
    from apdbench.gui._qt import QtCore
    from tests.gui.support import User

    qtbot, users = request.getfixturevalue("qtbot"), []

    def make():
        settings = QtCore.QSettings(str(tmp_path / "settings.ini"), QtCore.QSettings.IniFormat)
        users.append(User(qtbot, settings, tmp_path / "workspace"))
        return users[-1]

    yield make
    for user in users:
        user.close()
        user.window.deleteLater()
    QtCore.QCoreApplication.sendPostedEvents(None, QtCore.QEvent.DeferredDelete)
    users.clear()
    gc.collect()  # Now, rather than later on some worker thread.


@pytest.fixture
def user(open_window):
    return open_window()
