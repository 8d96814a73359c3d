"""A bridge's file."""

import ipaddress
from collections.abc import Iterator
from typing import Annotated

from pydantic import AfterValidator, Field

from streams import endpoints
from streams.config import Model
from streams.errors import nearest
from streams.gateways.addresses import Address
from streams.gateways.packets import Format, Packets

HIGHEST_RATE_HZ = 1e6

Url = Annotated[str, AfterValidator(lambda url: Address.parse(url) and url)]
Name = Annotated[str, Field(min_length=1, max_length=256)]


class Sent(Model):
    """What a bridge sends of the relay's state."""

    elements: list[Name] = Field([])
    """An output for each of these elements, in this order. It is true, or 1, while the element's trip is latched."""
    signals: list[Name] = Field([], max_length=256)
    """After those, an output for each of these equations or signals. It follows the signal in both directions."""

    def conflicts(self) -> Iterator[str]:
        if not (self.elements or self.signals):
            yield "outputs: give elements, signals or both"


class Outputs(Sent):
    to: Url | None = None
    """Where the outputs go. If absent, back to where the samples come from."""
    integers: bool = False
    """Whether the values are sent as integers."""
    header: bool | None = None
    """Whether gtnet outputs have the header. If absent, as the samples do."""
    period_s: float = Field(0.01, ge=0.001, le=10)
    """How often unchanged outputs are repeated."""


class BridgeSettings(Model):
    format: Format
    """The simulator's packets."""
    listen: Url | None = None
    """Where the simulator sends to: udp://HOST:PORT or tcp://HOST:PORT."""
    connect: Url | None = None
    """The address of the simulator's own TCP server, to use in place of `listen`."""
    peer: Annotated[str, AfterValidator(lambda host: str(ipaddress.ip_address(host)))] | None = None
    """The one IP address whose packets are taken. Needed to listen beyond loopback."""
    rate_hz: float = Field(ge=1, le=HIGHEST_RATE_HZ)
    """Samples a second of simulated time."""
    channels: list[Name] = Field(min_length=1)
    """A name for each value in a packet."""
    scale: list[float] | None = None
    """For each channel, the factor that gives primary volts or amperes."""
    integers: list[Name] = Field([])
    """The channels that come as integers."""
    header: bool = False
    """Whether a gtnet packet starts with three integers: sequence, seconds and nanoseconds."""
    samples: str = endpoints.SAMPLES
    """The relay's samples socket."""
    events: str = endpoints.EVENTS
    """The relay's events socket."""
    outputs: Outputs | None = None
    """A table that closes the loop."""

    def conflicts(self) -> Iterator[str]:
        if bool(self.listen) == bool(self.connect) or (self.connect and self.address.scheme != "tcp"):
            yield "give either listen, or connect with a tcp:// address"
        if self.listen and not (self.address.is_loopback or self.peer):
            yield f"{self.listen} can be reached from other machines; set peer to the simulator's address"
        if len(set(self.channels)) < len(self.channels):
            yield "channels must have distinct names"
        if self.scale is not None and len(self.scale) != len(self.channels):
            yield f"scale must have a factor for each of the {len(self.channels)} channels"
        for name in set(self.integers) - set(self.channels):
            yield f"integers: no channel {name!r}; {nearest(name, self.channels)}"
        if self.outputs:
            yield from self.outputs.conflicts()
        try:
            self.packets(), self.output_packets()
        except ValueError as error:
            yield str(error)

    @property
    def address(self) -> Address:
        return Address.parse(self.listen or self.connect or "")

    def packets(self) -> Packets:
        return Packets(self.format, [name in self.integers for name in self.channels], self.header)

    def output_packets(self) -> Packets | None:
        if (outputs := self.outputs) is None:
            return None
        header = self.header if outputs.header is None else outputs.header
        return Packets(self.format, [outputs.integers] * len(outputs.elements + outputs.signals), header)
