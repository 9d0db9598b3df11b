"""Assessing the model on held-out trials. It gives codes and figures, and no sentence."""
