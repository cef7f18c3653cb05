"""The learned model of `model=necs`; `docs/models.md` gives its equations."""
