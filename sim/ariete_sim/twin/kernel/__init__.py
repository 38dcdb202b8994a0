"""The compiled time loop of the method of characteristics."""
