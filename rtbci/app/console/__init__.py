"""The clinician’s console: a local web server and its pages, or the same steps in a terminal."""
