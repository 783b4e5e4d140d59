"""The one door between a public class and the array-level object behind it."""

from geasi_dolfinx.errors import InputError


class Face[T]:
    """A public class that only translates for an inner object."""

    def __init__(self, inner: T) -> None:
        self._inner = inner


def behind[T](face: Face[T], kind: type[Face[T]] = Face) -> T:
    """The inner object, to hand to inner code. What users pass is checked to be of its ``kind``."""
    if not isinstance(face, kind):
        raise InputError(f"Expected {kind.__name__} here, not a {type(face).__name__}.")
    return face._inner  # noqa: SLF001


def faced[F: Face](kind: type[F], inner: object) -> F:
    """A public object round an inner one that exists already."""
    face = kind.__new__(kind)
    Face.__init__(face, inner)
    return face
