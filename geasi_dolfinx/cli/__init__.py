"""The ``geasi`` command: one module a command. Only this package prints."""
