"""The file of a bridge to the process bus."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from streams import endpoints
from streams.config import Model
from streams.gateways.iec61850.ethernet import interface_of
from streams.gateways.settings import HIGHEST_RATE_HZ, Name, Sent

Url = Annotated[str, AfterValidator(lambda url: interface_of(url) and url)]

MAX_BOOLEANS = 256
LOWEST_RATE_HZ = 100
_MAC = r"^([0-9A-Fa-f]{2}[-:]){5}[0-9A-Fa-f]{2}$"


class Outputs(Sent):
    to: Url | None = None
    """The interface that the GOOSE goes out on. If absent, the one listened on."""
    ied: str = Field("RELAY", pattern=r"^[A-Za-z][A-Za-z0-9_]{0,31}$")
    """The IED's name. The control block is `RELAYPROT/LLN0$GO$Trips`."""
    go_id: str = Field("RelayTrips", pattern=r"^[ -~]{1,65}$")
    """The goID."""
    mac: str = Field("01-0C-CD-01-00-00", pattern=_MAC)
    """The destination MAC address."""
    appid: int = Field(0x0001, ge=0, le=0xFFFF)
    """The APPID; TOML takes 0x8001."""
    vlan_id: int = Field(0, ge=0, le=4094)
    """The VLAN."""
    vlan_priority: int = Field(4, ge=0, le=7)
    """The priority."""
    conf_rev: int = Field(1, ge=0, lt=2**32)
    """The configuration's revision."""
    min_time_ms: int = Field(4, ge=1, le=60_000)
    """The time from a change to its first repetition."""
    max_time_ms: int = Field(1000, ge=1, le=60_000)
    """The longest gap between repetitions."""
    simulation: bool = False
    """Whether the frames are marked as simulated."""

    def conflicts(self) -> Iterator[str]:
        yield from super().conflicts()
        if self.min_time_ms > self.max_time_ms:
            yield "outputs: min_time_ms must not exceed max_time_ms"


class Unit(Model):
    sv_id: Name | None = None
    """The stream's svID. It may be left out where only one stream is seen."""
    source_mac: str | None = Field(None, pattern=_MAC)
    """The merging unit's own address. If absent, the first unit that sends this svID is followed, and no other."""
    appid: int | None = Field(None, ge=0, le=0xFFFF)
    """The stream's APPID. If absent, that of the first frame."""
    channels: list[Name] | None = Field(None, min_length=1, max_length=180)
    """A name for each channel. If absent, from the SCL file, or else IA IB IC IN VA VB VC VN."""
    scale: list[float] | None = None
    """For each channel, the volts or amperes of one count. If absent, it comes from the SCL file; without one, it is 1
    mA for a name that starts with I and 10 mV for one that starts with V."""


class FurtherUnit(Unit):
    sv_id: Name
    """The stream's svID."""
    terminal: Literal["local", "remote"] = "local"
    """Whether it joins the local stream, or is the far end. A default name that is taken gets _2, _3 and so on."""


class Input(Model):
    name: Name
    """The status channel's name."""
    go_cb_ref: Name
    """The publisher's control block, such as `BAY7CTRL/LLN0$GO$gcb01`."""
    position: int = Field(1, ge=1)
    """Which of the message's booleans and breaker positions to take, counting from 1. A closed breaker reads as 1."""
    conf_rev: int | None = Field(None, ge=0)
    """The expected configuration revision. If it is given, messages with another revision are ignored."""


class ProcessBusSettings(Unit):
    format: Literal["iec61850"]
    """Sampled Values in, GOOSE out."""
    listen: Url
    """The interface: eth://NAME."""
    rate_hz: float | None = Field(None, ge=LOWEST_RATE_HZ, le=HIGHEST_RATE_HZ)
    """Samples a second. Needed unless `scl` or the frames state it."""
    scl: str | None = None
    """An SCD, CID or ICD file, beside this one, that gives the rate, the channels and their scales."""
    frequency_hz: float | None = Field(None, ge=45, le=65)
    """Needed where the SCL file or the frames give samples a cycle."""
    counter_wrap: int | None = Field(None, ge=100, le=2**32)
    """The count at which smpCnt starts again. If absent, it is learnt from the frames."""
    simulation: bool = False
    """Whether simulated frames are followed, from the first one on, in place of the real ones."""
    units: list[FurtherUnit] = Field([], max_length=32)
    """Further merging units, on the same clock and at the same rate."""
    inputs: list[Input] = Field([], max_length=256)
    """GOOSE booleans that come in as status channels."""
    samples: str = endpoints.SAMPLES
    """The relay's samples socket."""
    events: str = endpoints.EVENTS
    """The relay's events socket."""
    outputs: Outputs | None = None
    """A table that closes the loop."""

    def conflicts(self) -> Iterator[str]:
        if self.outputs:
            yield from self.outputs.conflicts()
            if len(self.outputs.elements + self.outputs.signals) > MAX_BOOLEANS:
                yield f"outputs: a GOOSE message holds at most {MAX_BOOLEANS} elements and signals"
        identities = [(each.sv_id, each.source_mac, each.appid) for each in (self, *self.units)]
        names = [sv_id for sv_id, _, _ in identities]
        is_vague = any(names.count(sv_id) > 1 and (mac, appid) == (None, None) for sv_id, mac, appid in identities)
        if self.units and (None in names or is_vague or len(set(identities)) < len(identities)):
            yield "with several merging units, each needs an sv_id of its own, or else its own source_mac or appid"
