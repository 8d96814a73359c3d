"""An element of one's own. Load it with --plugin FILE.py."""

from pydantic import Field

import relay


@relay.logic(voltage=relay.INPUT, pickup=float, last=float, started=bool, fall_kv_us=float, rising=bool)
def rocov(s, sample):
    """One sample's step. A missing sample is NaN, for which no comparison holds."""
    now = relay.read(sample, s.voltage)
    s.fall_kv_us = s.last - now if s.started else 0.0
    s.last, s.started = now, True
    s.rising = -s.fall_kv_us > s.pickup
    falling = s.fall_kv_us > s.pickup
    return relay.outputs(pickup=falling, trip=falling)


@relay.register("rocov")
class Rocov(relay.Element):
    """Rate of change of voltage: trips when a voltage falls too fast."""

    voltage: relay.Channel
    """To earth. For a negative pole, put a minus before the name."""
    pickup_kv_us: float = Field(gt=0)
    """The rate of fall that trips."""

    SIGNALS = {"rising": "The voltage rises as fast as it would have to fall for a trip."}  # a bool slot of the logic
    example = {"voltage": "VDC", "pickup_kv_us": 2.0}
    decimated = False

    def build(self, wiring):
        s = wiring.add(rocov, shown=["fall_kv_us"])
        wiring.connect(s.voltage, self.voltage, gain=1e-9 * wiring.rate_hz)  # so that a difference is in kV/µs
        s.pickup = self.pickup_kv_us
