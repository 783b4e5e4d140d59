"""XDMF's references to other elements of the same file."""

import copy
from pathlib import Path
from xml.etree.ElementTree import Element

from geasi_dolfinx.errors import InputError

_LONGEST_CHAIN = 8
_MOST_COPIES = 100_000  # Elements: references within references could multiply without end.


def follow_references(path: Path, root: Element) -> None:
    """Put a copy of its target in the place of each reference."""
    document, copies = Element("document"), 0
    document.append(root)
    for _ in range(_LONGEST_CHAIN):
        for element in root.findall(".//*[@Reference]"):
            given = element.attrib["Reference"]
            way = (element.text or "").strip() if given == "XML" else given
            try:
                target = document.find(f".{way}")
            except (SyntaxError, KeyError, TypeError):
                target = None
            if target is None or (copies := copies + len([*target.iter()])) > _MOST_COPIES:
                raise InputError(
                    f"{path}: the reference {way[:80]!r} leads nowhere in this file. Put the item "
                    "itself there."
                )
            whole = copy.deepcopy(target)
            del element.attrib["Reference"]
            element.attrib, element.text = whole.attrib | element.attrib, whole.text
            element[:] = list(whole)
