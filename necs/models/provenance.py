"""How a site differs from the one on which a model has learned where people walk."""

from necs.geometry.site import Site


def shared_floor(own: Site, given: Site) -> float:
    """Return the floor that both sites have, as a share of the floor that either has."""
    return (own.walkable & given.walkable).area / (own.walkable | given.walkable).area


def describe_edit(own: Site, given: Site) -> str | None:
    """Return what a reader must know if `given` is an edited copy of a model's `own` site."""
    same_floor = given.walkable.equals_exact(own.walkable, 1e-6)
    changed = 0.0 if same_floor else 1 - shared_floor(own, given)
    has_other_floor = changed > 1e-9
    if has_other_floor and not (own.walled or given.walled or own.exits or given.exits):
        return (
            "This model has learned where people walk within an outline from which this one "
            f"differs in {100 * changed:.2g} % of its floor. Neither is a wall, so that does no "
            "harm if the place and its coordinates are those of the training. Anywhere else, the "
            "model's people keep the habits of the old layout."
        )
    if not has_other_floor and (not own.exits or given.exits == own.exits):
        return None
    copy = "this copy" if given.name == own.name else f"'{given.name}'"
    edit = f"{100 * changed:.2g} % of its floor" if has_other_floor else "its exits"
    return (
        f"This model has learned where people walk on the site '{own.name}', from which {copy} "
        f"differs in {edit}. Its people keep the habits of the old layout, so check the result "
        "against an analytic model."
    )
