"""Models of how an actuator moves its valve under a law."""
