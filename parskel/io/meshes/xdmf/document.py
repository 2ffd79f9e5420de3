"""The XML of an XDMF file, with its includes and references."""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from parskel.base.errors import InputError
from parskel.io.text import decode, read_bytes

CONVERT = "open it in ParaView, apply Merge Blocks and save it as VTU"
_STEP = re.compile(r"(//?)([\w*]+)((?:\[[^\]]*\])*)")


def parse(raw: bytes, path: Path, parents: tuple[Path, ...] = ()) -> Element:
    """Return a node above the document's root, with what includes and references point to in their places.

    The parser loads no DTD and no external entity. Each data item gets its file's `folder` as an attribute.
    """
    document = Element("document")
    try:
        document.append(ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", decode(raw), count=1)))
    except ElementTree.ParseError as error:
        if "entity" in str(error):
            raise InputError(f"it uses an XML entity that is not defined in the file itself ({error})") from None
        raise InputError(f"the XML of {path.name} is cut short or damaged ({error})") from None
    for node in document.iter():
        node.tag = node.tag.rpartition("}")[2]
        if node.tag == "DataItem":
            node.set("folder", str(path.parent))
    parents = (*parents, path.resolve())
    found: dict[tuple[str, str], list[Element]] = {}

    def resolve(node: Element) -> list[Element]:
        link = _link(node)
        if link is None:
            return [node]
        if link not in found:
            found[link] = []  # A link that leads back to itself finds nothing.
            source = _included(link[0], path, parents) if link[0] else document
            targets = [target for target in _select(source, link[1]) if _link(target) != link]
            found[link] = [end for target in targets for end in resolve(target)]
        if not found[link]:
            raise InputError(f"it refers to '{link[1]}', which it does not have")
        return found[link]

    resolved = [(node, [target for child in node for target in resolve(child)]) for node in document.iter()]
    for node, children in resolved:
        node[:] = children
    return document


def _link(node: Element) -> tuple[str, str] | None:
    """Return the file and the path in it that a node points to, if it is an include or a reference."""
    if node.tag == "include":
        return node.get("href", ""), re.sub(r"^xpointer\((.*)\)$", r"\1", node.get("xpointer", "/*").strip())
    if reference := node.get("Reference"):
        return "", (node.text or "").strip() if reference.upper() == "XML" else reference
    return None


def _included(name: str, path: Path, parents: tuple[Path, ...]) -> Element:
    target = local_file(path.parent, name)
    if target.resolve() in parents:
        raise InputError(f"{name} includes itself")
    return parse(read_bytes(target), target, parents)


def local_file(folder: Path, name: str) -> Path:
    if re.match(r"\w{2,}://", name):
        raise InputError(f"it refers to {name}, but only local files are read")
    target = folder / name
    if not target.exists():
        raise InputError(f"it needs the file {target}, which does not exist")
    if not target.is_file():
        raise InputError(f"it needs {target}, which is not a file")
    return target


def _select(document: Element, pointer: str) -> list[Element]:
    """Evaluate the part of XPath that XDMF's writers use."""
    if positions := re.fullmatch(r"element\(((?:/\d+)+)\)", pointer):
        pointer = re.sub(r"\d+", r"*[\g<0>]", positions[1])
    if _STEP.sub("", pointer):
        raise InputError(f"the XPath '{pointer}' is not supported; {CONVERT}")
    nodes = [document]
    for axis, tag, conditions in _STEP.findall(pointer):
        parents = nodes if axis == "/" else [below for node in nodes for below in node.iter()]
        nodes = []
        for parent in parents:
            children = [child for child in parent if tag in ("*", child.tag)]
            for condition in re.findall(r"\[\s*([^\]]*?)\s*\]", conditions):
                children = _filter(children, condition)
            nodes += children
    return nodes


def _filter(nodes: list[Element], condition: str) -> list[Element]:
    if condition.isdigit():
        return nodes[int(condition) - 1 : int(condition)]
    if equality := re.fullmatch(r"""@(\w+)\s*=\s*(["'])(.*)\2""", condition):
        return [node for node in nodes if node.get(equality[1]) == equality[3]]
    if re.fullmatch(r"self::\w+(\s+or\s+self::\w+)*", condition):
        return [node for node in nodes if node.tag in re.findall(r"self::(\w+)", condition)]
    raise InputError(f"the XPath condition [{condition}] is not supported; {CONVERT}")


def setting(node: Element, name: str, default: str = "") -> str:
    """Return in lower case an attribute such as `GridType`, which may also be called just `Type`."""
    return (node.get(name) or node.get("Type") or default).strip().lower()
