"""Where a web page may be written."""

import os
import re
from pathlib import Path

from bnppl.core.errors import InputError
from bnppl.core.files import writing
from bnppl.io.folders import require_writable

# How a report starts, and how the page of any other result does.
_OUR_START = re.compile(
    rb'\s*<!doctype html>\s*(?:<html lang="en">\s*<head>\s*)?(?:<meta [^>]*>\s*)*'
    rb'(?:<meta name="generator" content="bnppl">'
    rb'|<title>bnppl \w+</title>\s*<div class="tex2jax_ignore )'
)


def require_page_path(path: str | os.PathLike[str]) -> None:
    """Refuse a path that cannot take the page, or whose file is not one of bnppl's pages."""
    page = Path(path)
    if page.suffix.lower() not in (".html", ".htm") or os.path.isdir(page):
        raise InputError(
            f"The page's file name must end in .html; got {str(page)!r}. "
            "To keep the results in a directory, use `save`."
        )
    require_writable(page.parent, page)
    with writing(page):
        if page.exists() and not (page.is_file() and _is_ours_or_empty(page)):
            raise InputError(
                f"{str(page)!r} is not a page that bnppl wrote, and would be overwritten. "
                "Move that file, or choose another name."
            )


def _is_ours_or_empty(page: Path) -> bool:
    with page.open("rb") as file:
        start = file.read(2048)
    return not start or _OUR_START.match(start) is not None
