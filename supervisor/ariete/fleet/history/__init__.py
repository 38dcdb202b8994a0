"""The supervisor's history and durable state, in SQLite. All of its SQL is in this folder."""
