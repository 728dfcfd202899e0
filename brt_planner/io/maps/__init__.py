"""Map files, one reader for each format. docs/reference/maps.md gives the rules."""
