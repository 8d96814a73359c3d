"""Protection functions, and the registry that gives each its type's name."""

from relay.elements.base import ElementSettings
from relay.elements.converter.currents import (
    AcDcDifferential,
    AcOvercurrent,
    DcAcDifferential,
    DcOvercurrent,
    PoleDifferential,
)
from relay.elements.converter.firing import AbnormalFiring, Asymmetry
from relay.elements.differential.settings import BusDifferential, GeneratorDifferential, TransformerDifferential
from relay.elements.distance.settings import Distance
from relay.elements.levels.currents import CapacitorUnbalance, Overcurrent
from relay.elements.levels.voltages import AcOvervoltage, AcUndervoltage, DcOvervoltage, DcUndervoltage
from relay.elements.waves.settings import TravellingWave

ELEMENTS: dict[str, type[ElementSettings]] = {
    "travelling-wave": TravellingWave,
    "distance": Distance,
    "generator-differential": GeneratorDifferential,
    "transformer-differential": TransformerDifferential,
    "bus-differential": BusDifferential,
    "overcurrent": Overcurrent,
    "capacitor-unbalance": CapacitorUnbalance,
    "ac-dc-differential": AcDcDifferential,
    "dc-ac-differential": DcAcDifferential,
    "pole-differential": PoleDifferential,
    "ac-overcurrent": AcOvercurrent,
    "dc-overcurrent": DcOvercurrent,
    "ac-undervoltage": AcUndervoltage,
    "ac-overvoltage": AcOvervoltage,
    "dc-undervoltage": DcUndervoltage,
    "dc-overvoltage": DcOvervoltage,
    "asymmetry": Asymmetry,
    "abnormal-firing": AbnormalFiring,
}
