"""What the distance element sees: the measurements and the supervision that its zones read, and never write."""

from relay.dsp.timers import Counter
from relay.elements.distance.loops import LineModel, Loops
from relay.elements.distance.selection import Selection
from relay.elements.distance.states import Machine
from relay.elements.distance.swing import Swing
from relay.measurement.direction import Direction
from relay.measurement.increments import Increments
from relay.measurement.poles import Poles
from relay.measurement.terminal import Terminal
from streams.jit import Measurement


class Seen(Measurement):
    disturbance: bool
    forward: bool
    reverse: bool
    fuse_failure: bool
    frequency_block: bool
    load_encroachment: bool
    dead_line: bool
    # Fuse failure OR frequency block
    blocked: bool
    # The direction that the increments gave in this disturbance's first cycle
    first_direction: int
    after_direction: Counter
    machine: Machine
    poles: Poles
    direction: Direction
    line: LineModel
    loops: Loops
    selection: Selection
    swing: Swing
    end: Terminal
    increments: Increments
