"""XML from users' files, with no entity expansion."""

from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from geasi_dolfinx.errors import InputError


def parse_xml(path: Path, content: bytes) -> Element:
    """The root of a document."""
    try:
        return ElementTree.fromstring(content)
    except DefusedXmlException:
        raise InputError(
            f"{path} defines XML entities, which are not expanded. Export it without them."
        ) from None
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} is cut short or damaged ({error}). Export it again.") from None
