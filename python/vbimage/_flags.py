"""The flags of a command, as the binary's help declares them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ._process import execute

SECTION = re.compile(r"^\S.*:\n((?:  .*\n)+)", re.MULTILINE)
ENTRY = re.compile(r"^  --(\S+)(?: (\S+))?(.*(?:\n   .*)*)", re.MULTILINE)


@dataclass(frozen=True)
class Flag:
    name: str
    form: str  # of the value, such as LIST, X|FILE or NAME=MEAN:SD; empty for a switch
    repeatable: bool = False

    def takes(self, *kinds: str) -> bool:
        """Whether the value, or what follows its NAME=, may be of one of these kinds."""
        return any(kind in self.form.rpartition("=")[2].split("|") for kind in kinds)

    @property
    def takes_image(self) -> bool:
        return self.takes("FILE", "MAP")

    @property
    def separator(self) -> str:
        """What stands between the parts of one value, as in MEAN:SD, I/N and FIRST-LAST."""
        return next((mark for mark in ":/-" if mark in self.form), ",")


def declared(command: Sequence[str]) -> dict[str, Flag]:
    """The flags by name. The command includes any --model, which decides what other flags there are."""
    return {
        name: Flag(name, form, text.split()[-1:] == ["repeatable"])
        for section in SECTION.findall(execute([*command, "--help"]))
        for name, form, text in ENTRY.findall(section)
    }
