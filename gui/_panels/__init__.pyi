from .banners import Banners as Banners, Cures as Cures
from .calibrate_dialog import CalibrateDialog as CalibrateDialog
from .controls import ControlsPanel as ControlsPanel
from .measure import MeasurePanel as MeasurePanel
from .replay import ReplayPanel as ReplayPanel
from .scope import ScopePanel as ScopePanel
from .simulator import SimulatorPanel as SimulatorPanel
from .source import SourcePanel as SourcePanel
from .status import StatusBar as StatusBar
from .welcome import Welcome as Welcome
