"""Assessing the assembled model. It gives codes and figures, and no sentence."""
