"""A pipe network in steady flow: its topology, its friction and its flow balance."""
