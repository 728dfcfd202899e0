"""Pictures. The only code that imports matplotlib, and it needs no display."""
