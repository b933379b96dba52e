"""The auxiliary instrument: shutter, attenuator, delay line and bias supply in one box."""

from typing import Any

from apdbench.sim_backend._faults import Faults
from apdbench.sim_backend._scpi import ScpiError, ScpiInstrument
from apdbench.sim_backend._world import World


class AuxInstrument(ScpiInstrument):
    """Its settings are the bench's parameters. The supply can exceed breakdown, as real ones do."""

    identity = "apdbench,Simulated auxiliary instrument,0,1"
    number_format = ".12g"

    def __init__(self, world: World) -> None:
        self._world = world
        self._at_start = dict(world.setup.bench)
        super().__init__(Faults("aux"))

    def define(self) -> None:
        super().define()
        self.choice("SHUTter", "shutter_open", {"OPEN": True, "CLOSed": False})
        self.number("ATTenuation", "attenuation_db", (0, 120), "DB")
        self.number("DELay", "delay_s", (-1e-3, 1e-3), "S")
        self.number("BIAS", "bias_v", (0, 5e3), "V")
        self.query("SYSTem:ERRor[:NEXT]", self.next_error)

    def reset(self) -> None:
        for key in ("shutter_open", "attenuation_db", "delay_s", "bias_v"):
            self.put(key, self._at_start[key])

    def out_of_range(self) -> None:
        raise ScpiError(-222)

    def get(self, key: str) -> Any:
        if key in self.settings:
            return super().get(key)
        return self._world.bias_v if key == "bias_v" else getattr(self._world.setup.bench, key)

    def put(self, key: str, value: Any) -> None:
        if key in self.settings:
            return super().put(key, value)
        with self._world.lock:
            self._world.update({key: value})
