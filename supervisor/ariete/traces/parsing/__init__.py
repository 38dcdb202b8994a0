"""Parsing of the cells of a table: numbers, timestamps and headings."""
