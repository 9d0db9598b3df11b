"""Fitting the muscles and the brain, and assembling the model from them."""
