"""The sixteen tests of the RiMEA guideline 4.1.1. `docs/rimea.md` gives their set-ups."""
