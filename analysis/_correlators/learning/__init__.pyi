from .advice import suggest_detection as suggest_detection
from .choice import TimingChoice as TimingChoice
from .lessons import channel_bank as channel_bank, learnt_from as learnt_from
from .scatter import Yardstick as Yardstick
