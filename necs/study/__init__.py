"""From tracks to findings in one go: the public steps, composed within a time budget."""
