"""Fails if modules of one Rust crate use each other in a cycle, be they files or folders."""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Module = tuple[str, ...]

NOT_CODE = re.compile(r'//.*|"(?:[^"\\]|\\[\s\S])*"|#\[cfg\(test\)\][\s\S]*')
USE = re.compile(r"(pub(?:\(\w+\))? )?\buse ([\w\s:,*{}]+);")
INLINE_PATH = re.compile(r"\b(?:crate|super)(?:::\w+)+")
INNERMOST_GROUP = re.compile(r"([\w:]*)\{([^{}]*)\}")


def flatten(tree: str) -> list[Module]:
    """Turns `a::{b, c::d}` into the paths `a::b` and `a::c::d`."""

    def distribute(group: re.Match[str]) -> str:
        return ",".join(group[1] + item for item in group[2].split(",") if item)

    tree = re.sub(r" as \w+|\s", "", tree)
    while INNERMOST_GROUP.search(tree):
        tree = INNERMOST_GROUP.sub(distribute, tree)
    return [tuple(path.removesuffix("::self").split("::")) for path in tree.split(",")]


class Crate:
    def __init__(self, root: Path) -> None:
        self.code: dict[Module, str] = {}
        for file in root.rglob("*.rs"):
            parts = file.relative_to(root).with_suffix("").parts
            if parts[-1] != "main" and "tests" not in parts:
                module = parts[:-1] if parts[-1] in ("lib", "mod") else parts
                self.code[module] = NOT_CODE.sub("", file.read_text())

    def imports(self, module: Module) -> Iterator[tuple[bool, Module]]:
        """Each path that `module` names, and whether it only exports it again."""
        for visibility, tree in USE.findall(self.code[module]):
            yield from ((bool(visibility), path) for path in flatten(tree))
        for path in INLINE_PATH.findall(USE.sub("", self.code[module])):
            yield False, tuple(path.split("::"))
        for child in re.findall(r"\b(\w+)::", USE.sub("", self.code[module])):
            yield False, (child,)

    def definer(self, start: Module, path: Module) -> Module | None:
        """The module that defines what `path` names in `start`, if it is in this crate."""
        if path[0] not in ("crate", "super", "self") and (*start, path[0]) not in self.code:
            return None
        module = start
        for name in path:
            if name in ("crate", "super", "self"):
                module = {"crate": (), "super": module[:-1], "self": module}[name]
            elif (*module, name) in self.code:
                module = (*module, name)
            else:
                sources = (path for _, path in self.imports(module) if path[1:][-1:] == (name,))
                source = next(sources, None)
                return self.definer(module, source) if source else module
        return module

    def cycle(self) -> list[str] | None:
        """An edge joins the two modules below the folder that user and used have in common."""
        uses: dict[Module, set[Module]] = {}
        for user in self.code:
            for is_export, path in self.imports(user):
                used = self.definer(user, path)
                if used is not None and used != user and not is_export:
                    shared = 0
                    while user[: shared + 1] == used[: shared + 1]:
                        shared += 1
                    uses.setdefault(user[: shared + 1], set()).add(used[: shared + 1])
        try:
            TopologicalSorter(uses).prepare()
        except CycleError as error:
            return ["::".join(module) or "crate" for module in reversed(error.args[1])]
        return None


def main() -> int:
    cycles = {root: Crate(Path(root)).cycle() for root in sys.argv[1:]}
    for root, cycle in cycles.items():
        if cycle:
            print(f"{root}: {' uses '.join(cycle)}", file=sys.stderr)
    return int(any(cycles.values()))


if __name__ == "__main__":
    sys.exit(main())
