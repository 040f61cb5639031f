"""Look up a source or a sensor by the name that a user wrote."""

from collections.abc import Sequence

from plume.io.tables.cells import name_key


class Directory:
    """Finds a name's index, whatever its letter case and spacing, unless that would make it ambiguous."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names: list[str] = []
        self._exact: dict[str, int] = {}
        self._loose: dict[str, int | None] = {}
        for name in names:
            self.add(name)

    def add(self, name: str) -> int:
        index = self._exact[name] = len(self.names)
        self._loose[name_key(name)] = None if name_key(name) in self._loose else index
        self.names.append(name)
        return index

    def find(self, name: str) -> int | None:
        return self._exact.get(name, self._loose.get(name_key(name)))
