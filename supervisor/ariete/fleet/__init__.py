"""The supervisor (`ariete serve`): it polls a fleet of stations, judges their strokes, and serves SCADA and operators."""
