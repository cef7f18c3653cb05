"""From a learned interaction to a formula."""
