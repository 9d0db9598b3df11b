"""Amplifiers, files and robots."""
