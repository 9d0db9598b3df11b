"""Stages that turn windows into feature vectors, one family a file."""
