"""Making a model from its preset or its file, whichever release it comes from."""
