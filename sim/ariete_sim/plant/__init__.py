"""The simulated plant for hardware-in-the-loop runs: the line, actuators and sensors that a station is wired to."""
