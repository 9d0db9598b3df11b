"""Stored classifiers: fitted elsewhere, applied here with numpy alone."""
