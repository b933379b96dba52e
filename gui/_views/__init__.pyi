from .calibration import CalibrationView as CalibrationView
from .design import DesignView as DesignView
from .live import LiveView as LiveView, why_no_results as why_no_results
