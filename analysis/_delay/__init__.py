"""Delay correlators for the sampled receiver, with their predicted errors."""

from apdbench.analysis._delay._bank import DelayBank, delay_bank, delay_bound_s
from apdbench.analysis._delay._methods import Method
from apdbench.analysis._delay._window import PulseWindow

__all__ = ["DelayBank", "Method", "PulseWindow", "delay_bank", "delay_bound_s"]
