"""What the window shows before there is a source."""

from apdbench.gui import _widgets as ui
from apdbench.gui._panels.source import SourcePanel
from apdbench.gui._qt import Qt, QtWidgets


class Welcome(QtWidgets.QWidget):
    def __init__(self, source: SourcePanel) -> None:
        super().__init__()
        self.simulate = ui.button("Start the simulator", source.start_simulator, role="primary")
        ways = {
            "Try it": (
                "A simulated laser, APD and scope, calibrated and running in one click.",
                self.simulate,
            ),
            "Measure": (
                "Connect to a scope by its address. It is left as it was found.",
                ui.button("Choose a scope", source.choose_scope),
            ),
            "Replay": (
                "Open a recording or a scope's own files, or drop them on this window.",
                ui.button("Open files…", source.ask_for_files),
            ),
        }
        cards = []
        for title, (text, action) in ways.items():
            card = ui.Card(
                ui.label(title, scale=1.4), ui.label(text, "muted", wrap=True), None, action
            )
            card.box.setContentsMargins(*[ui.em(1)] * 4)
            card.setFixedHeight(ui.em(11))
            card.setMaximumWidth(ui.em(15))
            action.setMinimumHeight(ui.em(2.1))
            cards.append(card)
        headings = (
            ui.label("apdbench", scale=3),
            ui.label(
                "Calibrate an APD receiver, then detect and time its pulses.", "muted", scale=1.2
            ),
        )
        for heading in headings:
            heading.setAlignment(Qt.AlignmentFlag.AlignCenter)
        choices = ui.row(None, *cards, None)
        for card in cards:
            choices.setStretchFactor(card, 100)
        box = ui.column(None, *headings, choices, None)
        box.insertSpacing(3, ui.em(1.5))
        box.addSpacing(ui.em(4))
        self.setLayout(box)
