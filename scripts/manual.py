"""Hooks for MkDocs, so that the same Markdown serves a code host and the built manual.

The README becomes the first page, and each file outside docs/ that a page links to gets a page.
"""

import ast
import os
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
DOCS, README = ROOT / "docs", ROOT / "README.md"
LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+")  # the path of a relative link
CODE_BLOCK = re.compile(r"(^```.*?^```)", re.DOTALL | re.MULTILINE)
LANGUAGES = {".py": "python", ".yaml": "yaml", ".toml": "toml", ".sh": "bash"}


def page_of(target: Path) -> str:
    if target == README:
        return "index.md"
    if target.is_relative_to(DOCS):
        return target.relative_to(DOCS).as_posix()
    return f"source/{target.relative_to(ROOT).as_posix()}.md"


def listing(target: Path) -> str:
    """A file's text, or the names of a folder's files."""
    if target.is_dir():
        files = [
            p for p in sorted(target.rglob("*")) if p.is_file() and "__pycache__" not in p.parts
        ]
        text = "\n".join(path.relative_to(target).as_posix() for path in files)
    else:
        text = target.read_text(encoding="utf-8")
    fence, title = "`" * 5, target.relative_to(ROOT).as_posix()
    return f"# `{title}`\n\n{fence}{LANGUAGES.get(target.suffix, '')}\n{text}\n{fence}\n"


def on_files(files, config):
    files.append(File.generated(config, "index.md", content=README.read_text(encoding="utf-8")))
    targets = {
        (page.parent / path).resolve()
        for page in (README, *DOCS.rglob("*.md"))
        for path in LINK.findall(CODE_BLOCK.sub("", page.read_text(encoding="utf-8")))
    }
    for target in sorted(targets - {README}):
        if target.exists() and not target.is_relative_to(DOCS):  # MkDocs reports a missing one
            files.append(File.generated(config, page_of(target), content=listing(target)))
    return files


def on_page_markdown(markdown, page, **_):
    uri = page.file.src_uri
    if uri.startswith("source/"):
        return markdown
    folder, here = ROOT if uri == "index.md" else (DOCS / uri).parent, Path(uri).parent

    def moved(link: re.Match) -> str:
        return Path(os.path.relpath(page_of((folder / link[0]).resolve()), here)).as_posix()

    def help_text(command: re.Match) -> str:
        module = ast.parse((ROOT / "tsgan_lab" / f"{command[1]}.py").read_text(encoding="utf-8"))
        return f"```\n{ast.get_docstring(module, clean=False)}```"

    parts = CODE_BLOCK.split(markdown)
    parts[::2] = [LINK.sub(moved, prose) for prose in parts[::2]]
    return re.sub(r"<!-- help: (\w+) -->", help_text, "".join(parts))
