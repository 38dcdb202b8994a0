"""Verdicts on real strokes, by comparison with the twin, and new laws for lines that have drifted."""
