"""What the symbols and the words in a study's tables and figures mean, each with its key."""

import re

from stefan_sweep.engines.request import PARAMETER_KEYS
from stefan_sweep.report.wording import M1_NOTE, PAPER_NOTE

# Each term, with the pattern by which a text is seen to use it, and its meaning.
_WORDS = {
    "loss L": (r"\bloss", "The share of the particles that have reached 0, such as failed banks."),
    "spike count L": ("spike count", "The mean number of spikes that a neuron has fired."),
    "front Λ": (r"Λ|\bthe front jumps", "The boundary at which particles are lost."),
    "jump": (r"\bjump", "A share of all particles is lost at one instant, in a cascade."),
    "blow-up": ("blow-up|blows up", "A share of all neurons fires at one instant."),
    "limit": (
        r"\blimit|physical solution",
        "The physical solution, with no time step and infinitely many particles.",
    ),
    "grid": (r"\bgrid", "The engine that takes time steps with infinitely many particles."),
    "plain scheme": ("plain scheme", "The default steps. They miss losses between two steps."),
    "scenario": ("scenario", "One path of the noise that all particles share."),
    "sup norm": (r"\bsup\b", "The largest gap between two curves at any one time."),
    "M1": (r"\bM1", M1_NOTE),
    "a": (r"\ba = |\(a\+1\)", "The key a. The power in the density 1/α − c·x^a of the starts."),
    "n": (r"\bn = |steps n", "The key n. The number of time steps."),
    "the paper": ("[Tt]he paper|theorem", PAPER_NOTE),
}
_SYMBOLS = {
    key.symbol: (rf"(?<!\w){key.symbol}(?![\w²])", f"The key {name}. {key.description}")
    for name, key in PARAMETER_KEYS.items()
    if key.symbol
}


def terms_in(text: str) -> dict[str, str]:
    """The meaning of each term that a text uses."""
    known = _SYMBOLS | _WORDS
    return {term: meaning for term, (pattern, meaning) in known.items() if re.search(pattern, text)}
