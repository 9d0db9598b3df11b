"""Signals in motion and at rest: chunks, channels, clocks, ring buffers, sources and recordings."""
