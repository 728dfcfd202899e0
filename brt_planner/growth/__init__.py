"""Scenario in, tree out, with the published methods beside ours."""
