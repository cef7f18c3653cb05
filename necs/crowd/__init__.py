"""The crowd, what moves it, and the one step by which it moves."""
