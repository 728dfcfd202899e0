"""The largest inputs that the package accepts. docs/reference/scenarios.md lists them for users."""

STATES = 32
INPUTS = 16
HORIZON = 200
OBSTACLES = 10_000
HALFSPACES = 256
NODES = 20_000
ITERATIONS = 1_000_000
NAME_LENGTH = 200

NESTING = 16
ENTRIES = OBSTACLES
"""In any one list of a document."""
VALUES = 200_000
"""Scalars and collections in one document, with every alias written out."""

MEBIBYTE = 2**20
SCENARIO_BYTES = 2 * MEBIBYTE
QUERY_FILE_BYTES = 256 * MEBIBYTE
BAD_QUERY_LINES = 1000
"""By how many a file's malformed lines may outnumber the queries before them."""
TREE_BYTES = 512 * MEBIBYTE
"""Both on disk and unpacked."""

MAP_CELLS = 150_000_000
"""After cropping to the position limits; for an image, also before."""
MAP_POINTS = 50_000_000
OCTREE_NODES = 50_000_000
MAP_BYTES = 1024 * MEBIBYTE
"""Both on disk and unpacked."""
SMALLEST_CELL = 1e-4
"""Metres."""
PATH_LENGTH = 4096
ROADMAP_POINTS = 2_000_000
ROADMAP_LINKS = 16_000_000
