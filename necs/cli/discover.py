"""`necs discover`."""

import logging
import sys
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from necs.cli.job import DataJob
from necs.discovery.discovery import choose_families, discover
from necs.errors import NecsError
from necs.files.disk import user_path
from necs.files.settings import Listed
from necs.models.plugins import offering
from necs.report.discovery import write_discovery
from necs.report.discovery_text import against_truth, answers, headline

log = logging.getLogger(__name__)


class _Discover(DataJob):
    families: Listed | None
    hypotheses: Listed


def run(config: dict[str, Any]) -> None:
    job = _Discover.parse(config)
    folders = [user_path(name.rpartition(":")[0]).parent for name in job.hypotheses]
    with offering([], [*folders, Path()]):
        hypotheses = list(map(_function, job.hypotheses))
        choose_families(job.families, hypotheses)  # so that a mistake is refused before the work
        job.check_out()
        source, options = job.source()
        step = options["step"] or source.whole_step(job.load_site())
        data = job.prepare_data(step=step)
        found = discover(
            data, families=job.families, hypotheses=hypotheses, seed=job.seed, progress=True
        )
    job.store(config, data.site)
    write_discovery(found, job.out)
    for one in [*answers(found.findings), *against_truth(found.findings, source.true_law())]:
        log.info("\n%s\n%s", one.question, headline(one.verdict, one.text))
    for caveat in found.findings["caveats"]:
        log.info("\n%s", caveat)
    log.info(
        "\nWrote %s, %s and %s",
        *(job.out / x for x in ("report.html", "findings.json", "model.pt")),
    )


def _function(name: str) -> Callable[..., Any]:
    place, _, function = name.rpartition(":")
    file = user_path(place) if place.endswith(".py") else None
    if not place or (file and not file.is_file()):
        raise NecsError(f"hypotheses=[{name}] names no file; write it as FILE.py:FUNCTION")
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True  # nothing goes beside an input
    try:
        found = resolve_name(f"{file.stem if file else place}:{function}")
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise NecsError(
            f"cannot import the hypothesis {name}: {error}. Write it as FILE.py:FUNCTION, and give "
            "the file a name of letters, digits and underscores that no installed package has"
        ) from error
    finally:
        sys.dont_write_bytecode = before
    return found
