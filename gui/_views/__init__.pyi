from .calibration import CalibrationView as CalibrationView
from .design import DesignView as DesignView
from .live import READINGS_MS as READINGS_MS, LiveView as LiveView
from .recipe import RecipeView as RecipeView
from .shots import ShotsView as ShotsView
from .sweeps import SweepsView as SweepsView
