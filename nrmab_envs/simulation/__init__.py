"""The one simulator behind every environment, planner and score."""
