"""What the window shows before there is a source."""

from apdbench.gui._panels.source import SourcePanel
from apdbench.gui._qt import Qt, QtWidgets
from apdbench.gui._widgets import Card, button, column, em, label, row


class Welcome(QtWidgets.QWidget):
    def __init__(self, source: SourcePanel) -> None:
        super().__init__()
        self.simulate = button("Start the simulator", source.start_simulator, role="primary")
        ways = {
            "Try it": (
                "A simulated laser, APD and scope, calibrated and running in one click.",
                self.simulate,
            ),
            "Measure": (
                "Connect to a scope by its VISA address. It is left as it was found.",
                button("Choose a scope", source.choose_scope),
            ),
            "Replay": (
                "Open a recording or a scope's own files, or drop them on this window.",
                button("Open files…", source.ask_for_files),
            ),
        }
        cards = []
        for title, (text, action) in ways.items():
            card = Card(label(title, scale=1.4), label(text, "muted", wrap=True), None, action)
            card.box.setContentsMargins(*[em(1)] * 4)
            card.setFixedSize(em(15), em(11))
            action.setMinimumHeight(em(2.1))
            cards.append(card)
        headings = (
            label("apdbench", scale=3),
            label(
                "Calibrate an APD receiver, then detect and time its pulses.", "muted", scale=1.2
            ),
        )
        for heading in headings:
            heading.setAlignment(Qt.AlignmentFlag.AlignCenter)
        box = column(None, *headings, row(None, *cards, None), None)
        box.insertSpacing(3, em(1.5))
        box.addSpacing(em(4))
        self.setLayout(box)
