"""Settings to start from: the shipped files, and a template for each type of element."""

from collections.abc import Iterator

from relay.elements.registry import ELEMENTS
from relay.files import shipped
from streams import config
from streams.errors import InputError, nearest
from streams.gateways.settings import BridgeSettings, Outputs

_KINDS: dict[str, shipped.Kind] = {"settings": "relays", "scenario": "scenarios", "network": "networks", "bay": "bays"}
_BRIDGE = {"format": "gtnet", "listen": "udp://127.0.0.1:7001", "rate_hz": 4000, "channels": ["IDC_H", "IDC_N"]}
_PROCESS_BUS = {"format": "iec61850", "listen": "eth://enp3s0", "rate_hz": 4800}
_OUTPUTS = {"to": "udp://127.0.0.1:7002", "elements": ["pole"]}


def catalogue() -> Iterator[tuple[str, str, str]]:
    """Each example's kind, name and first line."""
    for kind, folder in _KINDS.items():
        for name in shipped.names(folder):
            yield kind, name, _shipped(name, folder).partition("\n")[0].lstrip("# ")
    yield "bridge", "bridge", "Joins a real-time simulator to a relay."
    yield "bridge", "process-bus", "Joins IEC 61850 Sampled Values and GOOSE to a relay."
    yield "plugin", "plugin", "A Python module that defines an element of one's own."
    for name in ELEMENTS:
        try:
            yield "element", name, ELEMENTS[name].about()
        except InputError as error:
            yield "element", name, str(error)


def text(name: str) -> str:
    if name in shipped.names("relays"):
        return _shipped(name, "relays")
    if name in shipped.names("scenarios"):
        return _shipped(shipped.settings_for(name), "relays")
    for kind in (_KINDS["network"], _KINDS["bay"]):
        if name in shipped.names(kind):
            return _shipped(name, kind)
    if name == "plugin":
        return (shipped.folder("plugins") / "rocov.py").read_text("utf-8")
    if name == "process-bus":
        from streams.gateways.iec61850 import settings

        keys = config.template(settings.ProcessBusSettings, _PROCESS_BUS).rpartition("# A table")[0]
        return f"{keys}\n[outputs]\n{config.template(settings.Outputs, {'elements': ['line']})}"
    if name == "bridge":
        keys = config.template(BridgeSettings, _BRIDGE).rpartition("# A table")[0]
        return f"{keys}\n[outputs]\n{config.template(Outputs, _OUTPUTS)}"
    if name not in ELEMENTS:
        raise InputError(f"no example {name!r}; {nearest(name, [entry for _, entry, _ in catalogue()])}")
    model = ELEMENTS[name]
    head = 'name = "example"\nfrequency_hz = 60' if model.decimated else 'name = "example"'
    return f"{head}\n\n[elements.{name}]\n{config.template(model, {'type': name} | model.example)}"


def _shipped(name: str, kind: shipped.Kind) -> str:
    return (shipped.folder(kind) / f"{name}.toml").read_text("utf-8")
