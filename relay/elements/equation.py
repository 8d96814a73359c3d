"""The element that trips on a logic equation."""

from typing import Any, ClassVar

from relay.elements.base import Element, Wiring


class Equation(Element):
    """Trips when a logic equation is true."""

    operate: str
    """The equation, written as those in `[logic]` are."""

    example: ClassVar[dict[str, Any]] = {"operate": "timer(TRANSFER_TRIP, 0.004, 0)"}
    decimated = False

    def build(self, wiring: Wiring) -> None:
        """It measures nothing. The relay's scheme sets its signals."""
