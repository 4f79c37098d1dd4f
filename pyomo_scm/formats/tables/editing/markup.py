"""XML edited as text, so that all else stays as it was. ElementTree would rename prefixes on which Excel relies."""

import html
import re
from collections.abc import Callable, Mapping
from functools import cache
from xml.sax.saxutils import escape

_ATTRIBUTE = re.compile(r"""([\w:.-]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")


@cache
def element(names: str) -> re.Pattern[str]:
    """For elements that do not nest. `names` is a pattern, and the group `body` is None in an empty element."""
    attributes = r"""(?P<attributes>(?:\s+[\w:.-]+\s*=\s*(?:"[^"]*"|'[^']*'))*)\s*"""
    return re.compile(rf"<(?P<tag>(?P<prefix>(?:\w+:)?)(?:{names})){attributes}(?:/>|>(?P<body>.*?)</(?P=tag)>)", re.S)


def attributes_of(found: re.Match[str]) -> dict[str, str]:
    return {name: html.unescape(double or single) for name, double, single in _ATTRIBUTE.findall(found["attributes"])}


def tag(name: str, attributes: Mapping[str, object], body: str | None = None) -> str:
    listed = "".join(f' {key}="{escape(str(value), {chr(34): "&quot;"})}"' for key, value in attributes.items())
    return f"<{name}{listed}>{body}</{name}>" if body else f"<{name}{listed}/>"


def with_texts(xml: str, names: str, change: Callable[[str], str]) -> str:
    """Change the text of these elements, where they hold nothing else."""

    def changed(found: re.Match[str]) -> str:
        old = html.unescape(found[2])
        return found[0] if (new := change(old)) == old else found[1] + escape(new)

    return re.sub(rf"(<(?:\w+:)?(?:{names})(?:\s[^<>]*)?(?<!/)>)([^<]+)(?=</)", changed, xml)


def with_attribute(xml: str, names: str, attribute: str, change: Callable[[str], str]) -> str:
    """Change this attribute, in the elements with these names."""
    pattern = rf"""(<(?:\w+:)?(?:{names})(?=\s)[^<>]*?\s(?:{attribute})=["'])([^"']*)"""
    return re.sub(pattern, lambda found: found[1] + change(found[2]), xml)


def with_child(xml: str, parent: str, name: str, attributes: Mapping[str, object], body: str | None = None) -> str:
    """Add an element at the end of `parent`, and count it there."""

    def added(found: re.Match[str]) -> str:
        own = attributes_of(found)
        own |= {"count": str(int(own["count"]) + 1)} if "count" in own else {}
        return tag(found["tag"], own, (found["body"] or "") + tag(found["prefix"] + name, attributes, body))

    return element(parent).sub(added, xml, count=1)
