"""The syntax of Abaqus input files: keyword lines, their data, and included files."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from meshes.readers.text import read_text
from meshes.runtime.errors import InputError

DEEPEST_INCLUDE = 16
MOST_INCLUDES = 4096  # a few files that each include the next one twice would never end

COMMENT = re.compile(r"\n[ \t]*\*\*.*")
# A final comma continues a keyword line if parameters follow, and not data.
REST_OF_LINE = r"(?:\n[^*\n]*=.*|\n[ \t]*(?:generate|internal|unsorted)[ \t]*(?:,.*)?(?=\n))"
KEYWORD_LINE = re.compile(rf"\n[ \t]*\*(.*(?:(?<=,){REST_OF_LINE})*)", re.IGNORECASE)
INCLUDE = re.compile(rf"\n[ \t]*\*([ \t]*incl.*(?:(?<=,){REST_OF_LINE})*)", re.IGNORECASE)
TRAILING_BLANKS = re.compile(r",[ \t]+\n")
PARAMETER = re.compile(r',([^,=]*)(?:=\s*("[^"]*"|[^,]*))?')

# The keywords that we read, and their parameters. Abaqus lets both be abbreviated.
PARAMETERS = {
    "NODE": ("NSET", "SYSTEM", "INPUT"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT"),
    "NSET": ("NSET", "ELSET", "GENERATE", "INSTANCE", "INPUT"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INPUT"),
    "SURFACE": ("NAME", "TYPE", "COMBINE", "CROP"),
    "SYSTEM": (),
    "PART": ("NAME",),
    "INSTANCE": ("NAME", "PART", "INSTANCE", "LIBRARY"),
    "INCLUDE": ("INPUT", "FILE"),
}


@dataclass
class Card:
    """A keyword line and the data lines after it.

    The keyword and the parameters' names are in upper case, without blanks, and spelled out.
    """

    keyword: str
    parameters: dict[str, str]
    data: str = ""
    line: str = ""  # the keyword line as written

    def required(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise InputError(f"the parameter {parameter} is missing")
        return self.parameters[parameter]

    def records(self) -> Iterator[list[str]]:
        """The entries of each data line that has any."""
        for line in self.data.split("\n"):
            if line.strip(", \t"):
                yield [entry.replace('"', "").strip() for entry in line.split(",")]


def read_cards(path: Path) -> Iterator[Card]:
    includes = Includes(path)
    _, *parts = KEYWORD_LINE.split(includes.text_of(path, ()))
    for line, data in zip(parts[::2], parts[1::2], strict=True):
        card = _card(line)
        if card.keyword in PARAMETERS and "INPUT" in card.parameters:
            named = includes.find(card.parameters["INPUT"], path)
            data = includes.text_of(named, (path.resolve(),))
        card.data = data.strip()
        yield card


def _card(line: str) -> Card:
    keyword = _squeezed(line.partition(",")[0])
    keyword = _spelled_out(keyword, PARAMETERS) if len(keyword) > 3 else keyword
    parameters = {
        _spelled_out(_squeezed(name), PARAMETERS.get(keyword, ())): value.strip().strip('"')
        for name, value in PARAMETER.findall(line)
    }
    return Card(keyword, parameters, line=line)


def _squeezed(word: str) -> str:
    return "".join(word.upper().split())


def _spelled_out(word: str, known: Iterable[str]) -> str:
    completions = [name for name in known if word and name.startswith(word)]
    return completions[0] if len(completions) == 1 else word


class Includes:
    """Puts the text of included files in the place of the lines that name them."""

    def __init__(self, deck: Path) -> None:
        self._deck, self._count = deck, 0

    def text_of(self, path: Path, including: tuple[Path, ...]) -> str:
        if path.resolve() in including:
            raise InputError(f"{path.name} includes itself")
        if len(including) > DEEPEST_INCLUDE:
            raise InputError(f"includes are nested more than {DEEPEST_INCLUDE} deep at {path.name}")
        if self._count > MOST_INCLUDES:
            raise InputError(f"more than {MOST_INCLUDES} files are included")
        self._count += 1

        def included(line: re.Match) -> str:
            parameters = _card(line[1]).parameters
            if not (name := parameters.get("INPUT") or parameters.get("FILE")):
                raise InputError(f"an *INCLUDE in {path.name} names no file; write INPUT=name")
            return self.text_of(self.find(name, path), (*including, path.resolve()))

        text = TRAILING_BLANKS.sub(",\n", COMMENT.sub("", "\n" + read_text(path)))
        return INCLUDE.sub(included, text)

    def find(self, name: str, naming: Path) -> Path:
        """Beside the file that names it, or beside the deck, and also as Windows would find it."""
        spellings = name, name.replace("\\", "/")
        paths = [file.parent / each for file in (naming, self._deck) for each in spellings]
        for path in paths:
            if path.is_file():
                return path
        for path in filter(lambda path: path.parent.is_dir(), paths):
            for other in sorted(path.parent.iterdir()):
                if other.name.lower() == path.name.lower() and other.is_file():
                    return other
        raise InputError(f"the included file {paths[0]} is missing")
