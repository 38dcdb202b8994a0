"""Converts a site and a law to a station's formats, and runs its firmware to predict the valves' motion."""
