"""Text for a terminal whose encoding lacks some of its characters: α becomes alpha."""

import codecs
import re
import unicodedata

# As the `errors` of a stream or of str.encode.
SPELL = "stefan-sweep-spell"

_SIGNS = {
    **dict.fromkeys("−–—⁻", "-"),
    **dict.fromkeys("‘’′", "'"),
    **dict.fromkeys("“”", '"'),
    **{"·": "*", "×": "x", "÷": "/", "⁄": "/", "±": "+-", "√": "sqrt ", "∞": "infinity"},
    **{"≤": "<=", "≥": ">=", "≈": "~", "≠": "!=", "→": "->", "∈": "in", "‖": "||", "∂": "d"},
    **{"†": "+", "‡": "++", "∫": "integral ", "ß": "ss", "λ": "lambda", "Λ": "Lambda"},
}
_LETTER = re.compile(r"(?:GREEK|LATIN) (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)(?: WITH .*)?")


def spelled(text: str, encoding: str) -> str:
    """Only what the encoding lacks is changed."""
    return text.encode(encoding, SPELL).decode(encoding, "surrogateescape")


def _in_ascii(character: str) -> str:
    if character.isascii() or character in _SIGNS:
        return _SIGNS.get(character, character)
    if letter := _LETTER.fullmatch(unicodedata.name(character, "")):
        return letter[2].lower() if letter[1] == "SMALL" else letter[2].capitalize()
    if unicodedata.combining(character):
        return ""
    if (parts := unicodedata.normalize("NFKD", character)) != character:
        return "".join(map(_in_ascii, parts))
    return ascii(character)[1:-1]


def _is_a(kind: str, character: str) -> bool:
    return kind in unicodedata.name(character, "")


def _spell(error: UnicodeError) -> tuple[str | bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, at = error.object, error.start
    if "\udc80" <= text[at] <= "\udcff":  # a byte of a file's name, which the terminal may know
        return bytes([ord(text[at]) - 0xDC00]), at + 1
    spelling = _in_ascii(text[at])
    if _is_a("SUPERSCRIPT", text[at]) and not (at and _is_a("SUPERSCRIPT", text[at - 1])):
        spelling = f"^{spelling}"
    if _is_a("GREEK", text[at]) and text[at + 1 : at + 2].isalpha():  # αL is a product
        spelling += " "
    return spelling, at + 1


codecs.register_error(SPELL, _spell)
