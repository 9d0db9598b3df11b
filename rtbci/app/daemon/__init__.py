"""The daemon as a process: its start-up, its terminal display, and starting it as a child."""
