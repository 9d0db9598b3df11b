"""Where the robot's joints are, and whether that can be believed. Nothing here reads a clock."""
