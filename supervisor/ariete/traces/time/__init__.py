"""The time axis of a recording: its columns, dates and spacing."""
