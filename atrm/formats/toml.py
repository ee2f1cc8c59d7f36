"""Read a TOML file as editors really save it, within limits on its size and nesting."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from atrm._errors import InputError

MAX_BYTES = 1_000_000
MAX_DEPTH = 16

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|\'\'\'.*?(?:'{3,5}|\Z)|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|\#[^\n]*''',
    re.DOTALL,
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_HINTS = {
    "[“”‘’]": 'Use straight quotes (") in place of curly ones.',
    "[−–—]": "Use a plain hyphen (-) as the minus sign.",
    r"=\s*-?\d+,\d+\s*(#|$)": "Write decimals with a point, and lists in [brackets].",
    r"[=\[,]\s*-?\.\d|\d\.\s*([,\]#}]|$)": "A number needs a digit on each side of its point, as in 0.5.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r'"[^"]*\\': "In a path, write / in place of a backslash.",
    r"=\s*\[?\s*(?!true|false|inf|nan)[^\W\d]": 'Text goes in quotes, as in method = "atrm".',
    r"[=\[,]\s*-?\d[\d.]*(e[+-]?\d+)?\s*(/|(?!e[+-]?\d)[^\W\d_])": 'A unit needs quotes, as in k = "0.1 /s".',
    r"^\s*\w+\s*:": "Write name = value, with an equals sign.",
}


def read_toml(path: Path, kind: str = "study") -> dict[str, Any]:
    """The tables of a TOML file. `kind` says in error messages what the file is for."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the {kind} {path}: {error.strerror}.") from None
    try:
        if len(data) > MAX_BYTES:
            raise InputError(f"The file is over {MAX_BYTES:,} bytes, the limit for a {kind}. Split it.")
        return _parse(_tidy(decode(data)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def decode(data: bytes) -> str:
    """The text, in which any bytes that are not UTF-8 remain as surrogates."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:  # UTF-16 with no mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except UnicodeDecodeError:
        raise InputError("This is not a text file in UTF-8 or UTF-16. Save it as UTF-8.") from None
    return re.sub(r"\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _tidy(text: str) -> str:
    """Drop the comments and make pasted spaces plain. Strings and line numbers stay as they are."""
    pieces, end = [], 0
    for match in _STRING_OR_COMMENT.finditer(text):
        pieces += [text[end : match.start()], "" if match[0].startswith("#") else match[0]]
        end = match.end()
    pieces.append(text[end:])
    pieces[::2] = [re.sub(r"[^\S\n]|[\u200b\ufeff]", " ", code) for code in pieces[::2]]
    _check_nesting("0".join(pieces[::2]))
    text = "".join(pieces)
    if stray := _UNDECODED.search(text):
        line = text.count("\n", 0, stray.start()) + 1
        raise InputError(
            f"Line {line} has the byte 0x{ord(stray[0]) - 0xDC00:02X}, which is not UTF-8 and means a "
            "different letter in each code page. Save the file as UTF-8."
        )
    return text


def _check_nesting(code: str) -> None:
    """Refuse deep brackets and long dotted keys before the parser spends its stack or minutes on them."""
    depth = deepest = 0
    for bracket in re.findall(r"[\[\]{}]", code):
        depth += 1 if bracket in "[{" else -1
        deepest = max(deepest, depth)
    dots = max(part.count(".") for part in re.split(r"[=,\n]", code))
    if max(deepest, dots) > MAX_DEPTH:
        raise InputError(f"Lists and tables are nested more than {MAX_DEPTH} deep, the limit. Flatten them.")


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError as error:  # not only TOMLDecodeError: an integer may have too many digits
        where = re.search(r"at line (\d+)", str(error))
        line = (text.split("\n")[int(where[1]) - 1] if where else text.rstrip().split("\n")[-1])[:200].strip()
        hint = next((f" {hint}" for sign, hint in _HINTS.items() if re.search(sign, line)), "")
        raise InputError(f"Not valid TOML: {error}, in {line!r}.{hint}") from None
