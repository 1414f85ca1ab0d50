"""The groups that release 0.1 found in a file. Its checkpoints know the mesh by them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from meshes.raw import Group, RawMesh
from meshes.readers.contents import Contents
from meshes.readers.text import WINDOWS_1252
from meshes.runtime.errors import InputError

AS_LATIN_1 = {ord(letter): code for code, letter in WINDOWS_1252.items()}


def former_groups(
    mesh: RawMesh,
    contents: Contents,
    groups: list[Group],
    groups_in: Callable[[RawMesh, Contents], list[Group]],
) -> list[list[Group]]:
    """What it may have found, if that is not all that we find. `groups` are without surfaces."""
    former = list(groups)
    if contents.former:
        with suppress(InputError):  # then it refused the file
            former = groups_in(replace(mesh, notices=[]), contents.former)
    # It read Windows-1252 as Latin-1.
    tags = [replace(g.tag, name=g.tag.name and g.tag.name.translate(AS_LATIN_1)) for g in former]
    if tags != [group.tag for group in former]:
        return [former, [replace(group, tag=tag) for group, tag in zip(former, tags, strict=True)]]
    return [former] if contents.former or contents.surfaces else []
