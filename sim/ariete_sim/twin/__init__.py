"""The twin: a water hammer solver by the method of characteristics. Start at `solver.Twin`."""
