"""`ariete design`: the search for the best law. Start at `law_design.design_law`."""
