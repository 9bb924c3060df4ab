"""The ways to score observed rows exactly."""
