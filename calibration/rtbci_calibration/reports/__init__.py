"""Printable pages about a calibration, a session and a patient's progress."""
