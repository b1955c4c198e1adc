"""A FIX version as people type it on a command line."""

import argparse
import re
from collections.abc import Callable, Sequence


def version_among(versions: Sequence[str]) -> Callable[[str], str]:
    """An argparse type for which 4.4, fix44 and FIX.4.4 are all the same."""

    def parse(text: str) -> str:
        for version in versions:
            if _bare(version) == _bare(text):
                return version
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(versions)}")

    return parse


def _bare(text: str) -> str:
    return re.sub(r"^FIXT?|[ ._-]", "", text.upper())
