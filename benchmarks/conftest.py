from tests.conftest import command, launch, shared

__all__ = ["command", "launch", "shared"]
