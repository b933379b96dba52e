"""Scripted runs: reading a recipe, driving the bench safely, and judging the results."""
