"""A simulated patient and a simulated robot."""
