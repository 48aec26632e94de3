"""The package's own sentences, in a hydrogeologist's words."""

import re
from collections.abc import Iterable

# The longer phrases come first.
_WORDS = {
    "the body is cooler than": "the water is cleaner than",
    "If nothing cools it, check the initial and the walls' temperatures, and any flux's sign=": (
        "If nothing removes solute, check the background concentration, initial="
    ),
    "the sensors having small offsets": "the wells having little background",
    " (such as 2h over a sheet's thickness)": "",
    "a run with a known heater": "a tracer test",
    "heater's power": "release",
    "heater": "source",
    "total power": "release rate",
    "power": "release rate",
    "energy": "mass",
    "sensor": "well",
    "thermometer": "well",
    "temperature": "concentration",
    "capacity": "storage (porosity * retardation * any thickness)",
    "reaction": "loss (storage * decay)",
    "conductivity": "diffusion (* porosity * any thickness)",
    "materials": "properties of the ground",
    "rig": "site",
}
_MEANINGS = {word.lower(): meaning for word, meaning in _WORDS.items()}


def of_solutes(text: str, names: Iterable[str | None] = ()) -> str:
    """The user's own `names` stay as they are."""
    kept = sorted(filter(None, names), key=len, reverse=True)
    theirs = "".join(rf"(?<!\w){re.escape(name)}(?!\w)|" for name in kept)
    ours = "|".join(map(re.escape, _WORDS))

    def replaced(match: re.Match[str]) -> str:
        if (word := match["word"]) is None:
            return match[0]
        meaning = _MEANINGS[word.lower()]
        return meaning[:1].upper() + meaning[1:] if word[0].isupper() else meaning

    return re.sub(rf"{theirs}(?:\b|(?= ))(?P<word>(?i:{ours}))(?=s?(?!\w))", replaced, text)
