"""From a bridge's file to its gateway."""

from pathlib import Path

from streams import config
from streams.gateways.gateway import Gateway
from streams.gateways.iec61850.gateway import ProcessBusGateway
from streams.gateways.iec61850.settings import ProcessBusSettings
from streams.gateways.settings import BridgeSettings
from streams.gateways.simulator import SimulatorGateway
from streams.jit import require_compiler


def load(path: Path) -> BridgeSettings | ProcessBusSettings:
    table = config.load(path)
    if table.get("format") == "iec61850":
        return config.validate(ProcessBusSettings, table, path)
    return config.validate(BridgeSettings, table, path)


def gateway_of(settings: BridgeSettings | ProcessBusSettings, folder: Path) -> Gateway:
    """Its links are not open yet. `folder` is that of the bridge's file."""
    require_compiler()
    if isinstance(settings, ProcessBusSettings):
        return ProcessBusGateway(settings, folder)
    return SimulatorGateway(settings)
