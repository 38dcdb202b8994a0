"""Constants, in SI."""

from ariete_fw.wire.limits import TICK_MS

GRAVITY_M_S2 = 9.80665
ATMOSPHERE_PA = 101_325.0
DAY_S = 86_400
TICK_S = TICK_MS / 1000  # a station's control period
