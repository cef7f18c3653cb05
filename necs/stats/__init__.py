"""Functions from a `Recording` to numbers and tables. Nothing here draws."""
