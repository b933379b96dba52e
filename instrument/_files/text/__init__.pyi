from .header import Heading as Heading
from .reader import read_text as read_text
from .units import find_unit as find_unit, split_heading as split_heading
