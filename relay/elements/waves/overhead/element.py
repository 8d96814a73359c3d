"""The wave locator as an element: a trigger that works on any sensor, and the settings of its line."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any, ClassVar

from pydantic import Field

from relay.dsp.timers import Counter, held, lasted, running
from relay.elements.base import Channel, Element, Wiring
from relay.elements.location import Capture
from relay.elements.logic import logic
from relay.elements.outputs import outputs
from relay.elements.waves.overhead import locator
from relay.elements.waves.overhead.line import Line
from relay.measurement.inputs import Input, Sample, read, scaled
from streams.jit import Array, Fields, Measured, Measurement, Running, Setting, array, inline

MAX_CHANNELS = 16
MINIMUM_RATE_HZ = 90_000
"""At a lower rate, one sample is over 1.5 km of line."""
SPEED_ERROR = 0.035
"""Real lines' echoes travel at 290 to 298 km/ms. This covers all of that from any setting within it."""
TRIGGER_RATIO = 4.0
"""A front is this many times a channel's recent peak. On noise alone, that is over ten standard deviations."""
LAG_SPANS = 12
"""A peak counts as recent only after this many spans, so that a slow front is not compared with its own foot."""
FADING_S = 0.05
"""The time constant with which a peak is forgotten. It holds a converter's commutations, and a fault's later echoes."""
ARMING_S = 400e-6
"""The peaks are learnt for this long before the trigger is armed."""
DROPOUT_S = 0.1
"""A breaker that opens sends fronts too, and the pickup outlasts them."""

Channels = Annotated[list[Channel], Field(min_length=1, max_length=MAX_CHANNELS)]


class _Channel(Measurement):
    source: Input
    valid: Counter
    samples: int
    last: float
    count: float
    """The smallest change that it has shown, which is one count of its converter."""
    quick: float
    slow: float
    # The step's peak in this stretch of LAG_SPANS, in the one before, and before that
    peak: float
    previous_peak: float
    recent_peak: float


class TriggerSetting(Setting):
    channel_count: int
    # The weights of the running means, and what is left of a peak after a stretch
    quick: float
    slow: float
    fading: float
    # In samples
    stretch: int
    arming: int
    dropout_delay: int


class TriggerState(Fields):
    setting: TriggerSetting
    front_ratio: Measured[float]
    seen: Measured[int]
    rising: Running[Counter]
    picked: Running[Counter]
    channels: Array[_Channel] = array(MAX_CHANNELS)


@logic(TriggerState)
def trigger(s: TriggerState, sample: Sample) -> int:
    """front = any channel's step is TRIGGER_RATIO times its recent peak. A new front starts the pickup afresh, since
    what came before was then a faint precursor, or noise."""
    s.seen, s.front_ratio = s.seen + 1, 0.0
    for channel in s.channels[: s.setting.channel_count]:
        value = read(sample, channel.source)
        if not lasted(channel.valid, not math.isnan(value)):
            continue
        step = _step(s.setting, channel, value, channel.valid.samples == 1)
        channel.samples += 1
        if channel.samples > s.setting.arming and channel.count > 0:
            s.front_ratio = max(s.front_ratio, step / max(channel.recent_peak, channel.count))
        if s.seen % s.setting.stretch == 0:
            channel.recent_peak = max(channel.recent_peak * s.setting.fading, channel.previous_peak)
            channel.previous_peak, channel.peak = channel.peak, 0.0
    front, was_rising = s.front_ratio > TRIGGER_RATIO, running(s.rising)
    held(s.rising, front, 2 * s.setting.stretch)
    restarts = front and not was_rising and running(s.picked)
    pickup = held(s.picked, front, s.setting.dropout_delay) and not restarts
    return outputs(pickup, locate=pickup)


@inline
def _step(setting: TriggerSetting, channel: _Channel, value: float, starts: bool) -> float:
    """A front opens a gap between a quick mean and a slow one."""
    if starts:
        channel.last = channel.quick = channel.slow = value
    change, channel.last = abs(value - channel.last), value
    if change > 0 and (change < channel.count or channel.count == 0):
        channel.count = change
    channel.quick += (value - channel.quick) * setting.quick
    channel.slow += (value - channel.slow) * setting.slow
    step = abs(channel.quick - channel.slow)
    channel.peak = max(channel.peak, step)
    return step


class WaveLocator(Element):
    """Locates a fault on an overhead line from a wave recorder's channels. It never trips."""

    channels_: Channels = Field(alias="channels")
    """This end's channels, in any unit and of either sign. Those that are dead are left out."""
    length_km: float = Field(ge=10, le=4000)
    """The line's length."""
    remote_channels: Channels | None = None
    """The far end's channels. Its rate may differ, and its clock may be whole seconds off."""
    velocity_km_s: float = Field(295_000.0, ge=100_000, le=300_000)
    """The nominal wave speed. The echoes measure the true one within 3.5 % of this."""

    ansi = "TWFL"
    decimated = False
    example: ClassVar[dict[str, Any]] = {"channels": ["VDC"], "remote_channels": ["VDC_R"], "length_km": 100}

    def channels(self) -> Iterator[tuple[str, str]]:
        """The key `channels` is held under another name, since this method has that one."""
        return ((key.removesuffix("_"), name) for key, name in super().channels())

    def build(self, wiring: Wiring) -> None:
        wiring.require_rate(MINIMUM_RATE_HZ)
        # On AC the channels are currents at a bus, which sends a wave back as a fault does.
        on_ac = wiring.frequency_hz > 0
        line = Line(
            self.length_km,
            self.velocity_km_s,
            SPEED_ERROR,
            fault_polarity=int(on_ac),
            far_polarity=-int(on_ac),
            admits_outside_fronts=on_ac,
            has_neighbours=on_ac,
        )
        s, span = wiring.add(trigger, ["front_ratio"]), line.span_s(wiring.rate_hz) * wiring.rate_hz
        wiring.thresholds["front_ratio"] = TRIGGER_RATIO
        for channel, name in zip(s.channels, self.channels_, strict=False):
            wiring.connect(channel.source, name)
        s.setting.channel_count, s.setting.stretch = len(self.channels_), round(LAG_SPANS * span)
        s.setting.quick, s.setting.slow = -math.expm1(-2 / span), -math.expm1(-0.5 / span)
        s.setting.fading = math.exp(-s.setting.stretch / (FADING_S * wiring.rate_hz))
        s.setting.arming = max(wiring.samples(ARMING_S), 3 * s.setting.stretch)
        s.setting.dropout_delay = wiring.samples(DROPOUT_S)
        local, remote = scaled(self.channels_, 1.0), scaled(self.remote_channels, 1.0)
        locate = partial(
            locator.locate, line, names=[list(map(str, self.channels_)), list(map(str, self.remote_channels or ()))]
        )
        wiring.captures = [Capture(line.before_s, line.after_s, local, remote, locate, seeks_front=True)]
