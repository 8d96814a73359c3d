"""What the distance element sees: the measurements and the supervision that its zones read, and never write."""

from relay.elements.distance.loops import LineModel, Loops
from relay.elements.distance.selection import Selection
from relay.elements.distance.stationary import Stationary
from relay.elements.distance.swing import Swing
from relay.measurement.increments import Increments
from relay.measurement.terminal import Terminal
from streams.jit import Measurement


class Seen(Measurement):
    disturbance: bool
    forward: bool
    reverse: bool
    power_swing: bool
    fuse_failure: bool
    frequency_block: bool
    load_encroachment: bool
    dead_line: bool
    # The incremental direction at the start of this disturbance
    started_forward: bool
    started_reverse: bool
    # Fuse failure OR frequency block
    blocked: bool
    line: LineModel
    loops: Loops
    selection: Selection
    swing: Swing
    stationary: Stationary
    end: Terminal
    increments: Increments
