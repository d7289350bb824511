"""A channel emulator: draws channels, and measures a solution by sending symbols through them."""

from starris.emulator.air import measure
from starris.emulator.fading import draw_problem
from starris.emulator.motion import Fading, Recording
from starris.emulator.phone import EmulatedPhone
from starris.emulator.room import Room
from starris.emulator.room_scenario import RoomScenario
from starris.emulator.scenario import Scenario
from starris.emulator.scenario_files import load_room, load_scenario
from starris.emulator.testbed import EmulatedTestbed

__all__ = [
    "EmulatedPhone",
    "EmulatedTestbed",
    "Fading",
    "Recording",
    "Room",
    "RoomScenario",
    "Scenario",
    "draw_problem",
    "load_room",
    "load_scenario",
    "measure",
]
