"""Reads recordings from loggers' CSV and Excel files. Start at `reader.read_trace`."""
