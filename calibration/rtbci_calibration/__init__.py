"""Protocols, the wizard, model fitting and reports."""
