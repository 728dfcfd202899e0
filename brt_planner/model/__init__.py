"""Scenarios and the values that every other layer works on."""
