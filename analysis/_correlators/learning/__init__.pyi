from .advice import suggest_detection as suggest_detection
from .choice import TimingChoice as TimingChoice, timing_choice as timing_choice
from .lessons import channel_bank as channel_bank
from .scatter import Yardstick as Yardstick
