"""Finds installed fonts for a text, so that no name is drawn as boxes or with its letters out of order."""

import contextlib
import functools
import unicodedata
from pathlib import Path

from matplotlib import font_manager, ft2font

from nrmab_envs.rendering.scene import JOINERS


def can_draw(text: str) -> bool:
    """Whether matplotlib can draw `text` properly with the fonts on this machine."""
    return font_families(text) is not None


def font_families(text: str) -> list[str] | None:
    """The `family=` with which matplotlib draws `text` properly, or None if there is no such list of fonts."""
    if _needs_shaping(text) and not hasattr(ft2font, "__libraqm_version__"):  # It came with matplotlib 3.11.
        return None
    usual = font_manager.findfont(font_manager.FontProperties())
    font = font_manager.get_font(usual)
    families = [font.family_name]
    missing = frozenset(c for c in text if c not in f"\n{JOINERS}" and not font.get_char_index(ord(c)))
    while missing:
        if (found := _best_font(missing)) is None:
            return None
        family, missing = found
        families.append(family)
    return families


def _needs_shaping(text: str) -> bool:
    """Whether it has marks that join their letters, as in Devanagari and Tamil, or runs from right to left."""
    return any(
        unicodedata.category(c).startswith("M") or unicodedata.bidirectional(c) in ("R", "AL")
        for c in unicodedata.normalize("NFC", text)
    )


@functools.lru_cache(maxsize=1024)
def _best_font(characters: frozenset[str]) -> tuple[str, frozenset[str]] | None:
    """The family that has most of the characters, and those that it lacks. One font keeps a syllable's parts joined."""
    best, lacking = None, characters
    for path in _installed():
        with contextlib.suppress(OSError, RuntimeError):  # A damaged file, or a kind that FreeType cannot read.
            font = ft2font.FT2Font(path)
            left = frozenset(c for c in characters if not font.get_char_index(ord(c)))
            if len(left) < len(lacking) and font.scalable:
                best, lacking = (path, font.family_name), left
        if not lacking:
            break
    if best is None:
        return None
    # matplotlib lists the fonts once, at its first run, and so knows none that was installed later.
    if all(known.fname != best[0] for known in font_manager.fontManager.ttflist):
        font_manager.fontManager.addfont(best[0])
    return best[1], lacking


@functools.cache
def _installed() -> list[str]:
    """Font files, with the plain sans-serif ones first."""
    names = {path: Path(path).stem.lower() for path in font_manager.findSystemFonts()}
    # Last Resort has a box for every character, and matplotlib cannot draw emoji fonts' coloured bitmaps.
    usable = [path for path, name in names.items() if "lastresort" not in name and "color" not in name]
    return sorted(usable, key=lambda path: ("regular" not in names[path], "sans" not in names[path], names[path]))
