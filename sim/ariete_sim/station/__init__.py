"""A site and a law as a station's firmware takes and runs them."""
