"""Styles: a CSS file, an XSLT file or both, under one name. They are built in, or in an operator's folder."""

import hashlib
import re
import threading
from functools import lru_cache
from pathlib import Path
from typing import Any

from lxml import etree

from awm.cartography import css
from awm.errors import BadInput, quoted, suggest
from awm.formats import xml
from awm.formats.parsers import SAFE
from awm.resources import XSLT

DEFAULT = "light"
BUILT_IN = (DEFAULT, "dark", "plain")

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_SUFFIXES = (".css", ".xsl")
_BASED_ON = re.compile(r"""@import\s+(?:url\()?["']?(\w+)\.css["']?\)?\s*;""")


class Style:
    """A style, ready to draw with."""

    def __init__(self, name: str, own_css: bytes | None, own_xsl: bytes | None) -> None:
        self.name = name
        self.fingerprint = hashlib.sha256(repr((name, own_css, own_xsl, _built_in_files())).encode()).hexdigest()[:6]
        self.reads_attributes = own_xsl is not None
        """The built-in stylesheets read no attributes of objects. An operator's may read any."""
        text = (own_css or b"").decode("utf-8-sig", "replace")
        bases = [name if name in BUILT_IN else DEFAULT, *(one for one in _BASED_ON.findall(text) if one in BUILT_IN)]
        files = _built_in_files()
        sheets = [(file, files[file].decode()) for file in dict.fromkeys(["map.css", "light.css", f"{bases[-1]}.css"])]
        sheets.append((f"{name}.css", _BASED_ON.sub(lambda found: "" if found[1] in BUILT_IN else found[0], text)))
        self._scope = f"n{self.fingerprint}"
        self._css = css.scoped([rule for file, sheet in sheets for rule in css.parse(sheet, file)], self._scope)
        self._xsl = files.get(f"{bases[-1]}.xsl", files["map.xsl"]) if own_xsl is None else own_xsl
        self._local = threading.local()
        self._transform()

    def draw(self, scene: bytes) -> bytes:
        """Turn a scene into SVG."""
        texts = {"css": self._css, "scope": self._scope, "style": self.name}
        parameters: dict[str, Any] = {name: etree.XSLT.strparam(text) for name, text in texts.items()}
        try:
            root = self._transform()(xml.parse(scene), **parameters).getroot()
        except etree.XSLTError as error:
            raise BadInput(f"{self.name}.xsl failed: {error}") from None
        if root is None or root.tag != "{http://www.w3.org/2000/svg}svg":
            raise BadInput(f'{self.name}.xsl draws no <svg>; start it with <xsl:import href="map.xsl"/>')
        return etree.tostring(root, encoding="UTF-8", xml_declaration=True)

    def _transform(self) -> etree.XSLT:
        """Each thread compiles its own, as lxml asks."""
        if not hasattr(self._local, "transform"):
            parser = etree.XMLParser(**SAFE)
            parser.resolvers.add(_BuiltInOnly())
            try:
                source = etree.fromstring(self._xsl, parser, base_url=f"{self.name}.own")
                self._local.transform = etree.XSLT(source, access_control=etree.XSLTAccessControl.DENY_ALL)
            except (etree.XMLSyntaxError, etree.XSLTError, BadInput) as error:
                raise BadInput(f"{self.name}.xsl is no usable stylesheet: {error}") from None
        transform: etree.XSLT = self._local.transform
        return transform


class _BuiltInOnly(etree.Resolver):
    """Lets a stylesheet import the built-in ones by their file names, and nothing else."""

    def resolve(self, url: str, _: str, context: Any, /) -> Any:  # type: ignore[override]
        if url not in _built_in_files():
            raise BadInput(f"only built-in stylesheets such as map.xsl can be imported, not {quoted(url)}")
        return self.resolve_string(_built_in_files()[url], context, base_url=url)


@lru_cache(maxsize=1)
def _built_in_files() -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in sorted(XSLT.iterdir()) if path.suffix in _SUFFIXES}


def style_names(folder: Path | None = None) -> list[str]:
    """List the built-in styles, then the operator's."""
    files = folder.iterdir() if folder and folder.is_dir() else ()
    own = {path.stem for path in files if path.suffix in _SUFFIXES and _NAME.fullmatch(path.stem) and path.is_file()}
    return [*BUILT_IN, *sorted(own - set(BUILT_IN))]


def load_style(name: str = DEFAULT, folder: Path | None = None) -> Style:
    """Return a style as its files are now. An operator's file with a built-in name adds to that style."""
    if name not in (known := style_names(folder)):
        raise BadInput(f"unknown style {quoted(name)}{suggest(name, known) or '; there are ' + ', '.join(known)}")
    return _compiled(name, *(_read(folder / f"{name}{suffix}") if folder else None for suffix in _SUFFIXES))


def _read(path: Path) -> bytes | None:
    try:
        return path.read_bytes() if path.is_file() else None
    except OSError as error:
        raise BadInput(f"{path.name} cannot be read: {error.strerror}") from None


_compiled = lru_cache(maxsize=32)(Style)
