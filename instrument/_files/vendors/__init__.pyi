from .keysight import read_h5 as read_h5
from .recognise import vendor_reader as vendor_reader
