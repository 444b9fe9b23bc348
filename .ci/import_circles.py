#!/usr/bin/env python3
"""Find circles of imports, between files and between top-level modules.

Usage: import_circles.py ROOT...

A root is the source folder of a Rust crate, or a Python package. Each circle is printed with the
imports that form it, and the exit status is then 1.

A Rust name counts as imported from the file that defines it, whichever module re-exports it.
A `mod` line is no import, and a re-export is one only if the file itself uses the name. Comments
and `#[cfg(test)]` items are left out. A call of a method needs no import, and so is not seen.
"""

from __future__ import annotations

import ast
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

Segments = tuple[str, ...]


@dataclass(frozen=True, order=True)
class Import:
    """One place where a file names something of another file."""

    source: Path
    line: int
    target: Path
    name: str


# Rust

TOKEN = re.compile(
    r"""//[^\n]* | /\*
    | [bc]?r(?P<hashes>\#*)".*?"(?P=hashes) | "(?:\\.|[^"\\])*" | '(?:\\.[^']*|[^'\\])'
    | '?\w+ | :: | \.\. | \S""",
    re.VERBOSE | re.DOTALL,
)
COMMENT_MARK = re.compile(r"/\*|\*/")
DEFINING = {"const", "enum", "fn", "static", "struct", "trait", "type", "union"}
VISIBILITIES = {"crate", "in", "self", "super"}
NESTING = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


class Tokens:
    """The tokens of a Rust file, without its comments, and a position among them."""

    def __init__(self, file: Path) -> None:
        self._tokens: list[tuple[str, int]] = []
        self._position = 0
        text = file.read_text(encoding="utf-8")
        line = 1
        offset = 0
        while match := TOKEN.search(text, offset):
            end = match.end()
            if match[0] == "/*":
                end = end_of_comment(text, match.start())
            line += text.count("\n", offset, end)
            offset = end
            if not match[0].startswith(("//", "/*")):
                self._tokens.append((match[0], line))

    def peek(self, ahead: int = 0) -> str:
        """Give a token near the position, or nothing beyond the file."""
        index = self._position + ahead
        return self._tokens[index][0] if 0 <= index < len(self._tokens) else ""

    def line(self) -> int:
        """Give the line of the next token."""
        return self._tokens[self._position][1]

    def take(self) -> str:
        """Pass one token."""
        self._position += 1
        return self.peek(-1)

    def accept(self, *expected: str) -> bool:
        """Pass these tokens, if they come next."""
        if any(self.peek(ahead) != token for ahead, token in enumerate(expected)):
            return False
        self._position += len(expected)
        return True

    def take_tree(self) -> None:
        """Pass one token, or a bracket with all that it holds."""
        depth = NESTING.get(self.take(), 0)
        while depth > 0 and self.peek():
            depth += NESTING.get(self.take(), 0)

    def take_item(self) -> None:
        """Pass an item, or the rest of the enclosing braces if it is a field."""
        while self.peek() not in ("}", ""):
            self.take_tree()
            if self.peek(-1) in (";", "}"):
                return


def end_of_comment(text: str, start: int) -> int:
    """Find the end of a block comment, in which others may nest."""
    depth = 0
    for mark in COMMENT_MARK.finditer(text, start):
        depth += 1 if mark[0] == "/*" else -1
        if depth == 0:
            return mark.end()
    return len(text)


@dataclass(eq=False)
class Module:
    """A Rust module: the names in its scope, and the paths that its code mentions."""

    file: Path
    folder: Path
    parent: Module | None
    children: dict[str, Module] = field(default_factory=dict)
    defined: set[str] = field(default_factory=set)
    aliases: dict[str, Segments] = field(default_factory=dict)
    globs: list[Segments] = field(default_factory=list)
    mentions: list[tuple[Segments, int]] = field(default_factory=list)

    def read(self, tokens: Tokens) -> None:
        """Read up to the brace that closes the module, or to the end of the file."""
        depth = 0
        is_public = False
        path_attribute = None
        while tokens.peek() and depth >= 0:
            if tokens.accept("#", "[", "cfg", "(", "test", ")", "]"):
                tokens.take_item()
            elif tokens.accept("#", "[", "path", "="):
                path_attribute = self.file.parent / tokens.take().strip('"')
                tokens.accept("]")
            elif tokens.accept("pub"):
                is_public = True
                if tokens.peek() == "(" and tokens.peek(1) in VISIBILITIES:
                    tokens.take_tree()
                continue
            elif tokens.peek(1) != "<" and tokens.accept("use"):
                self._read_use(tokens, (), is_public)
            elif tokens.peek(2) in (";", "{") and tokens.accept("mod"):
                self._read_child(tokens, path_attribute)
                path_attribute = None
            elif tokens.peek().isidentifier():
                self._read_path(tokens, is_top_level=depth == 0)
            else:
                depth += NESTING.get(tokens.take(), 0)
            is_public = False

    def _read_child(self, tokens: Tokens, path_attribute: Path | None) -> None:
        name = tokens.take()
        folder = self.folder / name
        if tokens.take() == "{":
            child = Module(self.file, folder, self)
            child.read(tokens)
        else:
            beside = folder.with_suffix(".rs")
            file = path_attribute or (beside if beside.exists() else folder / "mod.rs")
            child = Module(file, file.parent if path_attribute else folder, self)
            child.read(Tokens(file))
        self.children[name] = child

    def _read_use(self, tokens: Tokens, path: Segments, is_public: bool) -> None:
        line = tokens.line()
        tokens.accept("::")
        while tokens.peek(1) == "::":
            path += (tokens.take(),)
            tokens.take()
        if tokens.accept("{"):
            while tokens.peek() and not tokens.accept("}"):
                self._read_use(tokens, path, is_public)
                tokens.accept(",")
            return
        if tokens.accept("*"):
            self.globs.append(path)
        else:
            if not (path and tokens.accept("self")):
                path += (tokens.take(),)
            name = tokens.take() if tokens.accept("as") else path[-1]
            self.aliases.setdefault(name, path)
        if not is_public:
            self.mentions.append((path, line))

    def _read_path(self, tokens: Tokens, is_top_level: bool) -> None:
        before = tokens.peek(-1)
        line = tokens.line()
        path: Segments = (tokens.take(),)
        while tokens.peek() == "::" and tokens.peek(1).isidentifier():
            tokens.take()
            path += (tokens.take(),)
        is_member = before in (".", "::") or tokens.peek() == ":"
        # After `*const` comes a type, which is no definition.
        if before in DEFINING and len(path) == 1 and tokens.peek(-3) != "*":
            if is_top_level:
                self.defined.add(path[0])
        elif not is_member and not self._may_be_variable(path):
            self.mentions.append((path, line))

    def _may_be_variable(self, path: Segments) -> bool:
        return len(path) == 1 and (path[0] == "self" or path[0] in self.children)

    def root(self) -> Module:
        """Give the crate's root."""
        return self.parent.root() if self.parent else self

    def walk(self) -> Iterator[Module]:
        """Give this module and all within it."""
        yield self
        for child in self.children.values():
            yield from child.walk()

    def resolve(self, path: Segments, seen: Lookups = frozenset()) -> Found | None:
        """Follow a path from this module. One that leaves the crate gives nothing."""
        found = self._look_up(path[0], len(path) > 1, seen)
        for index, name in enumerate(path[1:], start=2):
            if found is None or not found.is_module:
                break
            outer = found.module
            found = outer._look_up(name, index < len(path), seen)
            # A name that is neither written nor imported there comes from a macro.
            if found is None and name not in outer.aliases:
                found = Found(outer, is_module=False)
        return found

    def _look_up(self, name: str, is_prefix: bool, seen: Lookups) -> Found | None:
        relatives = {"crate": self.root(), "super": self.parent, "self": self}
        if relative := relatives.get(name):
            return Found(relative, is_module=True)
        # A function may have the name of a module, and only the module can begin a path.
        if name in self.children and (is_prefix or name not in self.aliases):
            return Found(self.children[name], is_module=True)
        # `use name;` gives a macro of this module a path.
        if name in self.defined or self.aliases.get(name) == (name,):
            return Found(self, is_module=False)
        if (self, name) in seen:
            return None
        seen |= {(self, name)}
        if name in self.aliases:
            return self.resolve(self.aliases[name], seen)
        for glob in self.globs:
            source = self.resolve(glob, seen)
            if source and source.is_module:
                found = source.module._look_up(name, is_prefix, seen)
                if found:
                    return found
        return None


# The look-ups under way, since globs may lead back to where they began.
Lookups = frozenset[tuple[Module, str]]


@dataclass(frozen=True)
class Found:
    """Where a path ends: at a module, or at an item that the module defines."""

    module: Module
    is_module: bool


def rust_imports(crate_root: Path) -> Iterator[Import]:
    """Give the imports within the crate that has this `lib.rs` or `main.rs`."""
    crate = Module(crate_root, crate_root.parent, None)
    crate.read(Tokens(crate_root))
    for module in crate.walk():
        for path, line in module.mentions:
            if found := module.resolve(path):
                yield Import(module.file, line, found.module.file, "::".join(path))


# Python

Statement = ast.Import | ast.ImportFrom


def python_imports(package: Path) -> Iterator[Import]:
    """Give the imports within a package and its stubs, wherever in a file they stand."""
    files: dict[Segments, Path] = {}
    for file in [*package.rglob("*.pyi"), *package.rglob("*.py")]:
        parts = file.relative_to(package).with_suffix("").parts
        parts = (package.resolve().name, *parts)
        files[parts[:-1] if parts[-1] == "__init__" else parts] = file
    for parts, file in files.items():
        own_package = parts if file.stem == "__init__" else parts[:-1]
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, Statement):
                for name in imported_names(node, own_package):
                    if target := files.get(name) or files.get(name[:-1]):
                        yield Import(file, node.lineno, target, ".".join(name))


def imported_names(node: Statement, own_package: Segments) -> list[Segments]:
    """Give the full name of each module or item that a statement imports."""
    base: Segments = ()
    if isinstance(node, ast.ImportFrom):
        if node.level:
            base = own_package[: len(own_package) + 1 - node.level]
        if node.module:
            base += tuple(node.module.split("."))
    return [(*base, *alias.name.split(".")) for alias in node.names]


# Circles

Circles = dict[tuple[str, ...], list[Import]]


def circles(imports: list[Import], node_of: Callable[[Path], str]) -> Circles:
    """Give each largest set of nodes that all reach each other, with the imports between them."""
    edges = [(node_of(own.source), node_of(own.target), own) for own in imports]
    targets: dict[str, set[str]] = defaultdict(set)
    for source, target, _ in edges:
        targets[source].add(target)
    reach = {node: reachable(node, targets) for node in list(targets)}
    found: Circles = defaultdict(list)
    for source, target, own in edges:
        if source != target and source in reach.get(target, ()):
            members = [node for node in reach[source] if source in reach.get(node, ())]
            found[tuple(sorted(members))].append(own)
    return found


def reachable(start: str, targets: dict[str, set[str]]) -> set[str]:
    """Give the nodes that imports lead to from this one."""
    reached: set[str] = set()
    pending = [start]
    while pending:
        new = targets.get(pending.pop(), set()) - reached
        reached |= new
        pending.extend(new)
    return reached


def report_circles(root: Path, imports: Iterator[Import]) -> int:
    """Print the circles of one crate or package, and count them."""

    def file_of(path: Path) -> str:
        if path.is_relative_to(root):
            path = path.relative_to(root)
        return path.as_posix()

    def top_level_module_of(path: Path) -> str:
        return Path(file_of(path).split("/")[0]).stem

    first_of_pair: dict[tuple[Path, Path], Import] = {}
    for own in sorted(imports):
        first_of_pair.setdefault((own.source, own.target), own)
    distinct = list(first_of_pair.values())

    printed: list[list[Import]] = []
    kinds = {"files": file_of, "top-level modules": top_level_module_of}
    for kind, node_of in kinds.items():
        for members, circle in circles(distinct, node_of).items():
            if circle in printed:
                continue
            printed.append(circle)
            print(f"{root}: a circle of {len(members)} {kind}: {', '.join(members)}")
            for own in circle:
                place = f"{file_of(own.source)}:{own.line}"
                print(f"  {place} -> {file_of(own.target)} ({own.name})")
    return len(printed)


def main(roots: list[Path]) -> int:
    """Check each root, and give the exit status."""
    if not roots:
        print(__doc__, file=sys.stderr)
        return 2
    count = 0
    for root in roots:
        crate_roots = [*root.glob("lib.rs"), *root.glob("main.rs")]
        if crate_roots:
            for file in crate_roots:
                count += report_circles(root, rust_imports(file))
        elif (root / "__init__.py").exists():
            count += report_circles(root, python_imports(root))
        else:
            print(f"{root} has no lib.rs, main.rs or __init__.py", file=sys.stderr)
            return 2
    return 1 if count else 0


if __name__ == "__main__":
    sys.exit(main([Path(argument) for argument in sys.argv[1:]]))
