"""Closure laws: the law file, and whether a law may be loaded on a station."""
