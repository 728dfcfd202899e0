"""Belief in, certified plan out."""
