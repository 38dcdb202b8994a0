"""`ariete calibrate`: fits the twin to measured heads. Start at `calibrate.calibrate`."""
