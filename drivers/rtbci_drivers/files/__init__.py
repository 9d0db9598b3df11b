"""Recordings on disk: reading every supported format, and exporting."""
