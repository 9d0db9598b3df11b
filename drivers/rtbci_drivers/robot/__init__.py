"""Links to a robot: a serial port, and ZeroMQ."""
