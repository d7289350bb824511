"""Lets the same Markdown work in the repository and on the site that MkDocs builds.

README.md becomes the home page. A file outside docs/ that a page links to, such as an example, gets a
page of its own under repository/.
"""

import os
import re
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
README = ROOT / "README.md"
HOME = "index.md"

_LINK_TARGET = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")
_PAGE_NAME = re.compile(r"\bdocs/([\w-]+\.md)")
_LANGUAGES = {".m": "matlab", ".proto": "protobuf", ".yml": "yaml"}  # others are known by their suffix


def on_files(files: Files, config: MkDocsConfig) -> Files:
    files.append(File.generated(config, HOME, content=README.read_text("utf-8")))
    linked = {
        _resolve(target, page)
        for page in files.documentation_pages()
        for target in _LINK_TARGET.findall(page.content_string)
    }
    for path in sorted(filter(_needs_listing, linked)):
        files.append(File.generated(config, _place_on_site(path), content=_listing(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    def relink(link: re.Match[str]) -> str:
        path = _resolve(link[0], page.file)
        if not (path.is_relative_to(ROOT) and path.is_file()):
            return link[0]  # MkDocs reports it
        return Path(os.path.relpath(_place_on_site(path), Path(page.file.src_uri).parent)).as_posix()

    return _LINK_TARGET.sub(relink, markdown)


class LinkPages(griffe.Extension):
    """Turns a docstring's mention of a page, such as docs/loop.md, into a link from the reference."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = _PAGE_NAME.sub(r"[\1](../\1)", obj.docstring.value)


class HidePrivateValues(griffe.Extension):
    """An attribute's value is shown only if it means something without the source."""

    def on_attribute(self, *, attr: griffe.Attribute, **_: object) -> None:
        if re.search(r"\b_\w", str(attr.value)):
            attr.value = None


def _resolve(target: str, page: File) -> Path:
    folder = ROOT if page.src_uri == HOME else (DOCS / page.src_uri).parent
    return (folder / target).resolve()


def _needs_listing(path: Path) -> bool:
    return path.is_file() and path.is_relative_to(ROOT) and not path.is_relative_to(DOCS) and path != README


def _place_on_site(path: Path) -> str:
    if _needs_listing(path):
        return f"repository/{path.relative_to(ROOT).as_posix().lstrip('.')}.md"
    return HOME if path == README else path.relative_to(DOCS).as_posix()


def _listing(path: Path) -> str:
    if path.suffix == ".md":
        return path.read_text("utf-8")
    language = _LANGUAGES.get(path.suffix, path.suffix.lstrip(".") or "text")
    return f"# {path.relative_to(ROOT).as_posix()}\n\n````{language}\n{path.read_text('utf-8')}\n````\n"
