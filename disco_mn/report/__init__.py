"""The report of a folder of results: its figures, and one page with a map of paths."""
