from .returns.finder import find_returns as find_returns
from .sums import ShotSums as ShotSums, summed_design as summed_design
from .tracking import Tracker as Tracker
from .walk import calibrate_walk as calibrate_walk
