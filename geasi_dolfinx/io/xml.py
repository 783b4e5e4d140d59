"""XML from users' files, with no entity expansion."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from geasi_dolfinx.errors import InputError

_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding=.([\w-]+)")


def decoded(content: bytes) -> bytes | str:
    """A document as text, if it declares an encoding that the parser may not know."""
    declared = _DECLARED.match(content)
    if not declared or declared[1].lower().startswith(b"utf"):
        return content.lstrip()
    return content.decode(declared[1].decode(), "replace").lstrip()


def parse_xml(path: Path, content: bytes) -> Element:
    """The root of a document."""
    try:
        return ElementTree.fromstring(decoded(content))
    except DefusedXmlException:
        raise InputError(
            f"{path} defines XML entities, which are not expanded. Export it without them."
        ) from None
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} is cut short or damaged ({error}). Export it again.") from None
