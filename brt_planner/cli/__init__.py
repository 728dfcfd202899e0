"""The `brt` command: argument parsing and printing."""
