"""The supervisor, `ariete serve`: polls stations, judges their strokes, and serves SCADA and operators."""
