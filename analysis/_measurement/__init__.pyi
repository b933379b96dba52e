from .measurement import Measurement as Measurement, Readings as Readings
from .plan import Plan as Plan, make_plan as make_plan
