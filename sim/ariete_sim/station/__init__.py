"""A site and a law as the firmware takes and runs them."""
