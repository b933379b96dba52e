from .sums import ShotSums as ShotSums, summed_design as summed_design
