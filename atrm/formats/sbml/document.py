"""Open an SBML or Antimony file within limits, so that nothing in it is fetched and no parser can crash atrm."""

import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.parsers import expat

import libsbml

from atrm._errors import InputError
from atrm.formats.toml import decode

MAX_BYTES = 20_000_000
MAX_DEPTH = 200
MAX_SECONDS = 120  # for Antimony, whose modules can multiply without bound

_SBML = "http://www.sbml.org/sbml/level"
_DISTRIBUTIONS = "http://sbml.org/annotations/distribution"
# libsbml's complaints about metaids, SBO terms, annotations and notes, which do not bear on the model,
# and about packages, which `_check_xml` judges.
_HARMLESS = {99107, *range(10307, 10310), *range(10401, 10405), *range(10801, 10806), *range(99401, 99408)}
_HARMLESS |= {20202, 20203, 21102, 21103, 21122, 21123}  # lists that are empty or out of order
_NUMBER = "http://www.w3.org/1998/Math/MathML cn"
_INTEGER, _REAL = r"[+-]?\d+", r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?"
_DIGITS = {
    "real": _REAL,
    "integer": _INTEGER,
    "e-notation": rf"{_REAL}\s*\|\s*{_INTEGER}",
    "rational": rf"{_INTEGER}\s*\|\s*{_INTEGER}",
}
_REFUSED = 3
_TRANSLATE = f"""
import sys, antimony
if antimony.loadAntimonyString(sys.stdin.buffer.read().decode()) < 0:
    sys.stdout.buffer.write(antimony.getLastError().encode(errors="replace"))
    sys.exit({_REFUSED})
sys.stdout.buffer.write(antimony.getSBMLString(antimony.getMainModuleName()).encode(errors="replace"))
"""


def open_document(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}.") from None
    _check_length(len(data))
    # Ids are ASCII, so letters of an unknown code page can only be in names, notes and comments.
    text = decode(data).encode(errors="replace").decode()
    if "\0" in text:
        raise InputError("This is not a text file. Give SBML or Antimony, unpacked.")
    if path.suffix.lower() == ".ant":
        text = _from_antimony(text)
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"\A(\s*)<\?xml\s[^>]*>", r"\1", text)
    _check_xml(text)
    document = libsbml.readSBMLFromString(text)
    for fault in map(document.getError, range(document.getNumErrors())):
        is_serious = fault.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and fault.getErrorId() not in _HARMLESS
        if is_serious and fault.getPackage() in ("", "core"):
            detail = " ".join(fault.getMessage().strip().split("\n")[-1].split())[:400]
            raise InputError(f"Not valid SBML, at line {fault.getLine()}: {fault.getShortMessage()}. {detail}")
    if document.getModel() is None:
        raise InputError("It holds no model. Give a file with a <model> element.")
    return document


def _check_length(length: int) -> None:
    if length > MAX_BYTES:
        raise InputError(f"The model is over {MAX_BYTES:,} bytes, the limit. Give a smaller one.")


def _from_antimony(text: str) -> str:
    if find_spec("antimony") is None:
        raise InputError('Antimony files need the package antimony. In atrm\'s folder, run: pip install ".[sbml]"')
    if re.search(r'(?m)^[ \t]*import\s*"', text):
        raise InputError("It imports another file, which atrm does not follow. Paste that file's text in.")
    # Wherever else the keyword hides, it becomes a plain name. Pasted spaces become plain too.
    text = re.sub(r"[^\S\n]|[\u200b\ufeff]", " ", re.sub(r"(?<![A-Za-z_])import(?![A-Za-z0-9_])", "import_", text))
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _TRANSLATE],
            input=f"{text}\n".encode(),
            capture_output=True,
            timeout=MAX_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"Antimony did not read it within {MAX_SECONDS} s. Give a smaller model.") from None
    _check_length(len(done.stdout))
    output = done.stdout.decode(errors="replace")
    if done.returncode:  # Antimony's own message about a stray letter cannot be decoded
        for number, line in enumerate(text.split("\n"), 1):
            stray = re.search(r"[^\0-\x7f]", re.sub(r'"[^"]*"|(//|#|/\*).*', "", line))
            if stray and (done.returncode != _REFUSED or f"line {number}:" in output):
                raise InputError(f"Line {number} has {stray[0]!r}. Outside quotes and comments, write ASCII.")
    if done.returncode == _REFUSED:
        raise InputError(f"Not valid Antimony: {' '.join(output.replace('in model string, ', 'in ').split())[:400]}")
    if done.returncode or not output:
        raise InputError("Antimony could not translate it. Check that it is Antimony text, with no very deep nesting.")
    return output


def _check_xml(text: str) -> None:
    """Look at the XML before libsbml does, which expands entities and recurses without limit."""
    parser, open_tags, required = expat.ParserCreate(namespace_separator=" "), list[str](), set[str]()
    number: list[str] = []  # the type, the base and the pieces of text of the last <cn>

    def start(tag: str, attributes: dict[str, str]) -> None:
        space, _, name = tag.rpartition(" ")
        if not open_tags:
            if name != "sbml" or not space.startswith(_SBML):
                raise InputError(f"It is XML, but not SBML: it begins with <{name[:40]}>, outside SBML's namespace.")
            if attributes.get("level", "").strip() == "1":
                raise InputError("It is SBML level 1. Convert it to level 2 or 3, with libsbml or COPASI.")
            flags = {key: value.strip() for key, value in attributes.items() if key.endswith(" required")}
            required.update(key.split()[0] for key, value in flags.items() if value in ("true", "1"))
        elif space == _DISTRIBUTIONS:
            raise InputError("An annotation makes one of its functions draw random numbers. Give fixed values.")
        elif used := required.intersection(key.rpartition(" ")[0] for key in (tag, *attributes)):
            package = min(used).rstrip("/").split("/")[-2:][0]
            remedy = "Flatten it first, with libsbml or Antimony" if package == "comp" else "Save it as core SBML"
            raise InputError(f"It needs the SBML package {package!r}, which atrm does not read. {remedy}.")
        if tag == _NUMBER:
            number[:] = [attributes.get("type", "real").strip(), attributes.get("base", "10").strip()]
        elif name == "sep":
            number.append("|")
        open_tags.append(tag)
        if len(open_tags) > MAX_DEPTH:
            raise InputError(f"It is nested more than {MAX_DEPTH} deep, the limit. Flatten its formulas.")

    def characters(data: str) -> None:
        if open_tags[-1] == _NUMBER:
            number.append(data)

    def end(tag: str) -> None:
        open_tags.pop()
        if tag == _NUMBER:  # libsbml would read 3,5 as 3
            (kind, base), digits = number[:2], "".join(number[2:])
            pattern = _DIGITS.get(kind, "")
            if base != "10" or not re.fullmatch(rf"\s*{pattern}\s*", digits, re.ASCII):
                raise InputError(
                    f"Line {parser.CurrentLineNumber} has {digits.strip()[:40]!r}, which is no number of the type "
                    f"{kind[:20]!r} in base 10. Write it like <cn>3.5</cn>."
                )

    def doctype(*_: Any) -> None:
        raise InputError("It has a <!DOCTYPE>, which SBML does not use and atrm does not follow. Remove it.")

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, doctype
    parser.EndElementHandler, parser.CharacterDataHandler = end, characters
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"Not valid XML: {error}. Give SBML here, and Antimony in a file named .ant.") from None
