"""Where a relay listens unless it is told otherwise."""

SAMPLES = "tcp://127.0.0.1:5701"
EVENTS = "tcp://127.0.0.1:5702"
CONTROL = "tcp://127.0.0.1:5703"


def control_beside(events: str, control: str | None) -> str | None:
    """The default control socket belongs with the default events socket alone: any other may be another relay's."""
    return control or (CONTROL if events == EVENTS else None)
