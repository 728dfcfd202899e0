"""Carries an estimate forward, and judges it."""
