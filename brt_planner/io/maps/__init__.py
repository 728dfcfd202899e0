"""Map files, one reader for each format. docs/maps.md gives the rules."""
