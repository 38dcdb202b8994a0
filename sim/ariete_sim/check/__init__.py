"""`ariete check`: whether a law keeps the line within its limits. Start at `law_check.check_law`."""
