"""Any Unicode text as ASCII that pdflatex sets with no package."""

import re
import unicodedata

from stefan_sweep.report.wording import SUPERSCRIPTS

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
    "varsigma sigma tau upsilon varphi chi psi omega"
)
_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P S Sigma T Upsilon Phi X Psi Omega"


def _alphabet(first: str, names: str) -> dict[str, str]:
    """The LaTeX for consecutive Greek letters. A name of one letter is its Latin lookalike."""
    letters = enumerate(names.split(), ord(first))
    return {chr(code): name if len(name) == 1 else f"\\{name}" for code, name in letters}


# The LaTeX for characters that need math mode, for those of text mode, and for accents.
_MATH = {
    **_alphabet("α", _GREEK),
    **_alphabet("Α", _CAPITALS),
    **{sign: sign for sign in "<>|"},
    **{sign: f"\\{sign}" for sign in "{}$"},
    **{"\\": r"\backslash", "−": "-", "×": r"{\times}", "·": r"{\cdot}", "±": r"\pm"},
    **{"∞": r"\infty", "√": r"\surd", "≤": r"\le", "≥": r"\ge", "≈": r"\approx", "≠": r"\ne"},
    **{"→": r"\to", "∈": r"\in", "µ": r"\mu", "ϵ": r"\epsilon", "ϕ": r"\phi", "∂": r"\partial"},
    **{"†": r"{}^\dagger", "‡": r"{}^\ddagger", "°": r"{}^\circ"},
}
_TEXT = {
    **{sign: f"\\{sign}" for sign in "&%#_"},
    # After a row's end, a bare bracket or star would be read as part of it.
    **{sign: f"{{{sign}}}" for sign in "[]*-"},
    **{"~": r"\~{}", "^": r"\^{}", '"': r"\texttt{\char34}", "`": r"\`{}", "…": r"\dots{}"},
    **{"–": "{--}", "—": "{---}", "‘": "{`}", "’": "{'}", "“": "{``}", "”": "{''}"},
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}", "Ł": r"\L{}"},
}
_ACCENTS = {
    **{"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u"},
    **{"\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0327": "c"},
}
_LOWERED = str.maketrans(SUPERSCRIPTS, "-0123456789")
# The letters n, N, T, L and t are variables where they stand alone. The letter a is also a word.
_VARIABLE = r"(?<![\w'’.-])[nNTLt](?![\w'’-])|\ba(?= =|\+)|^a$|(?<=α)L\b"
_SPECIAL = re.compile(f"[{SUPERSCRIPTS}]+|{_VARIABLE}|(?<=-)-|[^A-Za-z0-9 .,=()-]")


def escape(text: str) -> str:
    """The text as LaTeX: special characters are escaped, and variables are set in math mode."""
    return _SPECIAL.sub(_replacement, unicodedata.normalize("NFC", text))


def _replacement(match: re.Match[str]) -> str:
    piece = match[0]
    return f"${piece}$" if piece.isascii() and piece.isalpha() else _command_for(piece)


def _command_for(piece: str) -> str:
    """The LaTeX for one character, or for a run of superscripts."""
    if piece[0] in SUPERSCRIPTS:
        return f"$^{{{piece.translate(_LOWERED)}}}$"
    if piece in _MATH:
        return f"${_MATH[piece]}$"
    if piece in _TEXT:
        return _TEXT[piece]
    if piece.isascii():
        return piece if piece.isprintable() else " "
    parts = unicodedata.normalize("NFKD", piece)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    if parts != piece:
        return "".join(_command_for(part) for part in parts if not unicodedata.combining(part))
    # The standard fonts lack this character, so its code point is shown.
    return f"{{[U+{ord(piece):04X}]}}"
