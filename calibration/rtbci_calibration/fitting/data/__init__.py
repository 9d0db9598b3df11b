"""Reading the trials: labelled windows, screened, and made as the live pipeline makes them."""
