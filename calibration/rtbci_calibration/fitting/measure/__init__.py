"""Measuring on held-out trials. The fit chooses by these measures, and the assessment rests on them."""
