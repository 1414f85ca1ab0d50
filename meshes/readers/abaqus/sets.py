"""Node sets and element sets, in the scopes of the assembly and its instances."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from meshes.readers.abaqus.cards import Card
from meshes.readers.abaqus.deck import SCOPE, keys_of
from meshes.readers.arrays import NO_NUMBERS, Numbering, distinct, parse_numbers
from meshes.runtime.errors import InputError


@dataclass(eq=False)
class Entry[T]:
    scope: int
    name: str  # as first spelled
    parts: list[T] = field(default_factory=list)


class Names[T]:
    """Things that are known by a name in a scope. Abaqus ignores the case of names."""

    def __init__(self, instances: list[str]) -> None:
        self._instances = instances
        self._scopes = {name.upper(): scope for scope, name in enumerate(instances) if scope}
        self._entries: dict[tuple[int, str], Entry[T]] = {}
        self._in_instances: dict[str, list[Entry[T]]] = defaultdict(list)

    def entry(self, scope: int, name: str) -> Entry[T]:
        """It is made if it is new."""
        if (scope, name.upper()) not in self._entries:
            self._entries[scope, name.upper()] = entry = Entry[T](scope, name)
            if scope:
                self._in_instances[name.upper()].append(entry)
        return self._entries[scope, name.upper()]

    def scope_of(self, instance: str) -> int:
        if instance.upper() not in self._scopes:
            raise InputError(f"the instance {instance!r} is used but not defined")
        return self._scopes[instance.upper()]

    def resolve(self, scope: int, word: str) -> tuple[int, str]:
        """The scope and the rest of a word such as Top, Plate-1.Top or Assembly.Plate-1.7."""
        if "." in word and (scope, word.upper()) not in self._entries:
            pieces = word.split(".")
            for start in (0, 1):
                for end in range(start + 1, min(len(pieces), 8)):
                    if found := self._scopes.get(".".join(pieces[start:end]).upper()):
                        return found, ".".join(pieces[end:])
        return scope, word

    def find(self, scope: int, name: str) -> Entry[T]:
        if entry := self._entries.get((scope, name.upper())):
            return entry
        if scope == 0 and len(entries := self._in_instances.get(name.upper(), [])) == 1:
            return entries[0]
        raise InputError(f"the set {name[:80]!r} is used but not defined")

    def by_label(self, bodies: set[int]) -> dict[str, Entry[T]]:
        """Under the names of their tags. What an instance defines is Instance.Name if there are
        several `bodies`, and is known by its plain name too as long as nothing else has that."""
        labels: dict[str, Entry[T]] = {}
        counts = Counter(key for scope, key in self._entries if scope == 0 or scope in bodies)
        for (scope, key), entry in self._entries.items():
            if scope == 0 and len(bodies) < 2:  # spelling and order are part of a mesh's identity
                for other in self._in_instances.get(key, []):
                    labels[f"{self._instances[other.scope]}.{entry.name}"] = other
            is_plain = scope == 0 or (scope in bodies and counts[key] == 1)
            if is_plain:
                labels[entry.name] = entry
            if scope and (len(bodies) > 1 or not (is_plain or (0, key) in self._entries)):
                labels[f"{self._instances[scope]}.{entry.name}"] = entry
        return labels


class Sets(Names[np.ndarray]):
    """The keys of nodes, or of elements."""

    def __init__(self, instances: list[str], defined: Numbering) -> None:
        super().__init__(instances)
        self.defined = defined

    @staticmethod
    def keys(entry: Entry[np.ndarray]) -> np.ndarray:
        entry.parts = [distinct(np.concatenate([NO_NUMBERS, *entry.parts]))]
        return entry.parts[0]

    def listed(self, scope: int, card: Card) -> np.ndarray:
        """The keys that the data of an *NSET or *ELSET stand for."""
        if "GENERATE" in card.parameters:
            ranges = (self._generated(scope, entries) for entries in card.records())
            return np.concatenate([NO_NUMBERS, *ranges])
        if not re.search(r"[^\d\s,]", card.data):
            return keys_of(scope, parse_numbers(card.data.replace(",", " "), int))
        return self.named(scope, [word for entries in card.records() for word in entries if word])

    def named(self, scope: int, words: list[str]) -> np.ndarray:
        """The keys that numbers and names of sets stand for."""
        numbers: dict[int, list[str]] = defaultdict(list)
        parts = [NO_NUMBERS]
        for word in dict.fromkeys(words):
            home, rest = self.resolve(scope, word)
            if rest.isdecimal():
                numbers[home].append(rest)
            else:
                parts.append(self.keys(self.find(home, rest)))
        parts += [keys_of(s, parse_numbers(" ".join(each), int)) for s, each in numbers.items()]
        return np.concatenate(parts)

    def _generated(self, scope: int, entries: list[str]) -> np.ndarray:
        """The defined keys in the range 'first, last, step'."""
        bounds = parse_numbers(" ".join(entries), int).tolist()
        if len(bounds) not in (2, 3) or min(bounds[:2]) < 1 or bounds[-1] < 0:
            raise InputError(f"the line {', '.join(entries)[:60]!r} is not: first, last, step")
        first, last = (scope * SCOPE + min(bound, SCOPE - 1) for bound in bounds[:2])
        keys, step = self.defined.between(first, last), [*bounds, 1][2] or 1
        if (last - first) // step >= len(keys):  # go through whichever are fewer
            return keys[(keys - first) % step == 0]
        keys = np.arange(first, last + 1, step)
        return keys[self.defined.find(keys) >= 0]
