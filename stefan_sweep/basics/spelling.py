"""Text for a terminal whose encoding lacks some of its characters: α becomes alpha."""

import codecs
import re
import unicodedata

# The name of our error handler: pass it as the `errors` of a stream or of str.encode.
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
    """Return the text with each character that the encoding lacks spelled in ASCII."""
    return text.encode(encoding, SPELL).decode(encoding, "surrogateescape")


def _in_ascii(character: str) -> str:
    """Spell a character: a sign by the table, a letter by its name, and others by an escape."""
    if character.isascii() or character in _SIGNS:
        return _SIGNS.get(character, character)
    if letter := _LETTER.fullmatch(unicodedata.name(character, "")):
        return letter[2].lower() if letter[1] == "SMALL" else letter[2].capitalize()
    if unicodedata.combining(character):
        return ""
    if (parts := unicodedata.normalize("NFKD", character)) != character:
        return "".join(map(_in_ascii, parts))
    return ascii(character)[1:-1]


def _name_has(word: str, character: str) -> bool:
    return word in unicodedata.name(character, "")


def _spell(error: UnicodeError) -> tuple[str | bytes, int]:
    """Handle an encoding error, as `codecs` asks: return a replacement, and where to go on."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, at = error.object, error.start
    if "\udc80" <= text[at] <= "\udcff":  # a byte of a file's name, which the terminal may know
        return bytes([ord(text[at]) - 0xDC00]), at + 1
    spelling = _in_ascii(text[at])
    if _name_has("SUPERSCRIPT", text[at]) and not (at and _name_has("SUPERSCRIPT", text[at - 1])):
        spelling = f"^{spelling}"
    if _name_has("GREEK", text[at]) and text[at + 1 : at + 2].isalpha():  # αL is a product
        spelling += " "
    return spelling, at + 1


codecs.register_error(SPELL, _spell)
