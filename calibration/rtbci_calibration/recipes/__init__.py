"""How each decoder is fitted, one decoder a file."""
