"""For researchers: comparing decoders, the scikit-learn classifier, and the tensor bases."""
