"""Text files in, model values out: paths, encodings, YAML and JSON, scenarios and queries."""
