"""Draws docs/window.png from the simulated bench: ``python docs/screenshot.py``."""

import os
import tempfile
import time
from pathlib import Path

from PIL import Image

_SHOTS, _PATIENCE_S = 20_000, 600


def main() -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    os.environ.setdefault("QT_FONT_DPI", "96")
    from apdbench.gui._window.launcher import start_application

    application = start_application()
    from apdbench.gui._qt import QtCore
    from apdbench.gui._window.window import Window

    with tempfile.TemporaryDirectory() as folder:
        window = Window(QtCore.QSettings(f"{folder}/ini", QtCore.QSettings.Format.IniFormat))
        window.resize(1366, 720)
        window.show()
        window.open(["sim:keysight"])
        engine, deadline_s = window.engine, time.monotonic() + _PATIENCE_S
        try:
            while not (engine.state.plan and engine.state.analysis.shots > _SHOTS):
                if engine.state.notices or time.monotonic() > deadline_s:
                    raise SystemExit(f"the simulator did not run: {engine.state.notices}")
                application.processEvents()
                time.sleep(0.01)
            window.grab().save(f"{folder}/window.png")
            with Image.open(f"{folder}/window.png") as picture:
                small = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3)
            small.save(Path(__file__).with_name("window.png"), optimize=True)
        finally:
            engine.close()
            engine.wait_closed()
            window.close()


if __name__ == "__main__":
    main()
