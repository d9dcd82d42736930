"""Holding what was received against what a scenario sent."""
