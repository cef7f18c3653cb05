"""The learned model of `model=necs`; `docs/default-model.md` gives its equations."""
