"""The daemon's loop, its recording and its replay."""
