"""Protection functions: one module each, and one line here."""

from relay.elements.base import ElementSettings
from relay.elements.distance import Distance
from relay.elements.travelling_wave import TravellingWave

ELEMENTS: dict[str, type[ElementSettings]] = {
    "travelling-wave": TravellingWave,
    "distance": Distance,
}
