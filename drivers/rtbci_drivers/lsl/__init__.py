"""Lab Streaming Layer: amplifiers in, markers and the simulated patient out."""
