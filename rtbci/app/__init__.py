"""The command line and the web console: the only place that wires everything up."""
