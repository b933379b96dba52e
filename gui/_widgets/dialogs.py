"""Dialogs that never hold up the window: each calls back when the user has chosen."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from apdbench.gui._qt import Qt, QtWidgets
from apdbench.gui._widgets.preferences import Preferences

_FileDialog = QtWidgets.QFileDialog


def message_box(parent: QtWidgets.QWidget | None, title: str, text: str) -> QtWidgets.QMessageBox:
    box = QtWidgets.QMessageBox(parent)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setWindowTitle(title)
    box.setText(text)
    return box


class Dialogs:
    """``kinds`` maps each file type's name to its suffix; with none, any file will do."""

    def __init__(self, parent: QtWidgets.QWidget, preferences: Preferences) -> None:
        self._parent, self._preferences = parent, preferences

    def open_files(self, title: str, chosen: Callable[[tuple[Path, ...]], object]) -> None:
        self._dialog(title, {}, _FileDialog.FileMode.ExistingFiles, chosen).open()

    def open_folder(self, title: str, chosen: Callable[[tuple[Path, ...]], object]) -> None:
        self._dialog(title, {}, _FileDialog.FileMode.Directory, chosen).open()

    def open_file(
        self, title: str, kinds: Mapping[str, str], chosen: Callable[[Path], Any]
    ) -> None:
        mode = _FileDialog.FileMode.ExistingFile
        self._dialog(title, kinds, mode, lambda paths: chosen(paths[0])).open()

    def save(
        self, title: str, name: str, kinds: Mapping[str, str], chosen: Callable[[Path], Any]
    ) -> None:
        """The dialog asks before it returns the name of a file that exists."""
        mode = _FileDialog.FileMode.AnyFile
        dialog = self._dialog(title, kinds, mode, lambda paths: chosen(paths[0]))
        suffixes = dict(zip(dialog.nameFilters(), kinds.values(), strict=True))
        dialog.setAcceptMode(_FileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(next(iter(suffixes.values())))
        dialog.filterSelected.connect(lambda kind: dialog.setDefaultSuffix(suffixes[kind]))
        dialog.selectFile(f"{name}.{dialog.defaultSuffix()}")
        dialog.open()

    def tell(self, title: str, text: str) -> None:
        message_box(self._parent, title, text).open()

    def confirm(
        self,
        title: str,
        text: str,
        yes: str,
        confirmed: Callable[[], Any],
        closed: Callable[[], Any] = lambda: None,
    ) -> None:
        box = message_box(self._parent, title, text)
        box.setIcon(box.Icon.Warning)
        if agree := box.addButton(yes, box.ButtonRole.AcceptRole):
            agree.clicked.connect(lambda: confirmed())
        box.setDefaultButton(box.addButton(box.StandardButton.Cancel))
        box.finished.connect(lambda _: closed())
        box.open()

    def _dialog(
        self,
        title: str,
        kinds: Mapping[str, str],
        mode: _FileDialog.FileMode,
        chosen: Callable[[tuple[Path, ...]], object],
    ) -> QtWidgets.QFileDialog:
        def accepted() -> None:
            paths = tuple(map(Path, dialog.selectedFiles()))
            self._preferences.put("folder", str(paths[0].parent))
            chosen(paths)

        dialog = _FileDialog(self._parent, title, self._preferences.get("folder", ""))
        dialog.setFileMode(mode)
        if kinds:
            dialog.setNameFilters([f"{name} (*.{suffix})" for name, suffix in kinds.items()])
        dialog.accepted.connect(accepted)
        dialog.finished.connect(dialog.deleteLater)
        return dialog
