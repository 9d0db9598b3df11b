"""A decoder and a classifier for rtbci, in a package that imports nothing from it."""
