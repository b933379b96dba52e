from .banners import Banners as Banners
from .calibrate_dialog import CalibrateDialog as CalibrateDialog
from .replay import ReplayPanel as ReplayPanel
from .scope import ScopePanel as ScopePanel
from .simulator import SimulatorPanel as SimulatorPanel
from .source import SourcePanel as SourcePanel
from .status import StatusBar as StatusBar
from .welcome import Welcome as Welcome
