"""The largest inputs that the package accepts. docs/scenarios.md lists them for users."""

STATES = 32
INPUTS = 16
HORIZON = 200
OBSTACLES = 10_000
HALFSPACES = 256
NODES = 20_000
ITERATIONS = 1_000_000
NAME_LENGTH = 200

NESTING = 16
VALUES = 200_000
"""Scalars and collections in one document, with every alias written out."""

MEBIBYTE = 2**20
SCENARIO_BYTES = 2 * MEBIBYTE
QUERY_FILE_BYTES = 256 * MEBIBYTE
TREE_BYTES = 512 * MEBIBYTE
"""Both on disk and unpacked."""
