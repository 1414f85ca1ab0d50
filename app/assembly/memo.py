"""Lets a kernel remember functions of x alone, such as a sine, which cost more than a load."""

import re

_LINE = re.compile(r"const lanes (t\d+) = (.*);")
_COSTLY = re.compile(r"(?!Abs|Sqrt|MaxValue|MinValue)[A-Z]\w+\(")
_NAME = re.compile(r"\bt\d+\b")


def remembering(lines: list[str]) -> dict[str, str]:
    """The parts of `cell_kernel.c` for these lines of a point: those of a `PointProgram`, and any
    that use its results."""
    sources: dict[str, set[str]] = {}  # of each value that no Function enters
    calls: dict[str, set[str]] = {}  # the costly ones that it takes
    fixed, kept = [], set[str]()
    for line in lines:
        name, code = found.groups() if (found := _LINE.fullmatch(line)) else ("", line)
        operands = _NAME.findall(code)
        if not name or re.match(r"field\([1-9]", code) or not sources.keys() >= set(operands):
            kept |= {operand for operand in operands if calls.get(operand)}
            continue
        own = re.findall(r"field|constants\[\d+\]", code)
        sources[name] = set(own).union(*map(sources.__getitem__, operands))
        own = [name] if _COSTLY.match(code) and "field" in sources[name] else []
        calls[name] = set(own).union(*map(calls.__getitem__, operands))
        fixed.append(line)

    is_worth_it = len(kept) <= len(set().union(*map(calls.__getitem__, kept)))
    slots = {name: f"kept[{k}]" for k, name in enumerate(sorted(kept) * is_worth_it)}
    constants = set().union(*map(sources.__getitem__, slots)) - {"field"}

    def recalled(found: re.Match) -> str:
        return f"const lanes {found[1]} = {slots.get(found[1], found[2])};"

    stores = [f"{slot} = {name};" for name, slot in slots.items()]
    return {
        "kept": str(len(slots)),
        "key": ", ".join(["0", *sorted(constants)]),
        "keep": "\n        ".join(fixed + stores if slots else []),
        "point": "\n      ".join(_LINE.sub(recalled, line) for line in lines),
    }
