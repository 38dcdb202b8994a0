"""Alarms, with the states of ISA-18.2."""
