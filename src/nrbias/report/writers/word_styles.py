"""Word styles and list numbering. A template's own style is used where it has one, and ours is added where not."""

from importlib.resources import files
from typing import Any

from docx.opc.constants import CONTENT_TYPE, RELATIONSHIP_TYPE
from docx.opc.packuri import PackURI
from docx.oxml import parse_xml
from docx.oxml.ns import qn
from docx.parts.numbering import NumberingPart
from docx.shared import Pt

from nrbias.report.document import LANGUAGE
from nrbias.report.writers.word_xml import elements, quoted, twips

_DEEPEST_INDENT = 12  # levels of a list, after which there would be no room for its text


class Styles:
    """`styles['heading 1']` is that style's ID in this file, which differs from one language's Word to another's.

    `language` has the run properties that mark the report's language. It is empty unless the template is in another.
    """

    def __init__(self, word: Any) -> None:
        self._word, self._root = word, word.styles.element
        self._ours: Any = parse_xml(files("nrbias.report.writers").joinpath("word_styles.xml").read_bytes())
        default = self._root.xpath("w:style[@w:type='paragraph'][@w:default='1' or @w:default='true']")
        self._used: dict[str, Any] = {"Normal": default[0]} if default else {}
        self.language = self._mark_language()

    def __getitem__(self, name: str) -> str:
        return quoted(self._style(name).styleId)

    def _style(self, name: str) -> Any:
        if name not in self._used:
            existing = self._find(name)
            self._used[name] = self._add(name) if existing is None else existing
        return self._used[name]

    def points(self, name: str) -> float:
        """Return the font size of a style, in points."""
        identity = self._style(name).styleId
        by_id = {style.styleId: style for style in self._root.style_lst}
        while (style := by_id.pop(identity, None)) is not None:
            if size := style.xpath("string(w:rPr/w:sz/@w:val)"):
                return twips(size, unit=10) / 20
            identity = style.basedOn_val or ""
        return twips(self._root.xpath("string(w:docDefaults//w:sz/@w:val)") or "20", unit=10) / 20

    def new_list(self, start: int | None, depth: int) -> str:
        """Define a list with bullets, or numbered from `start`, and return its items' paragraph properties."""
        numbering = self._numbering()
        taken = numbering.xpath("w:abstractNum/@w:abstractNumId | w:num/@w:numId")
        number = 1 + max(map(int, taken), default=0)
        kind, mark = ("bullet", "–" if depth else "•") if start is None else ("decimal", "%1.")
        indent = 400 * min(depth + 1, _DEEPEST_INDENT)
        definition, instance = elements(
            f'<w:abstractNum w:abstractNumId="{number}"><w:lvl w:ilvl="0"><w:start w:val="{start or 0}"/>'
            f'<w:numFmt w:val="{kind}"/><w:lvlText w:val="{mark}"/><w:lvlJc w:val="left"/>'
            f'<w:pPr><w:ind w:left="{indent}" w:hanging="320"/></w:pPr></w:lvl></w:abstractNum>'
            f'<w:num w:numId="{number}"><w:abstractNumId w:val="{number}"/></w:num>'
        )
        numbering.insert_element_before(definition, "w:num", "w:numIdMacAtCleanup")
        numbering.insert_element_before(instance, "w:numIdMacAtCleanup")
        return f'<w:numPr><w:ilvl w:val="0"/><w:numId w:val="{number}"/></w:numPr>'

    def has_bullets(self) -> bool:
        """Whether the template's List Bullet style brings bullets of its own."""
        style = self._find("List Bullet")
        return style is not None and bool(style.xpath("w:pPr/w:numPr/w:numId[@w:val!='0']"))

    def _numbering(self) -> Any:
        part = self._word.part
        if not any(relation.reltype == RELATIONSHIP_TYPE.NUMBERING for relation in part.rels.values()):
            name, root = PackURI("/word/numbering.xml"), elements("<w:numbering/>")[0]
            added = NumberingPart(name, CONTENT_TYPE.WML_NUMBERING, root, part.package)
            part.relate_to(added, RELATIONSHIP_TYPE.NUMBERING)
        return part.numbering_part.element

    def _find(self, name: str) -> Any:
        kind = "table" if name == "Report Table" else "paragraph"
        candidates = f"w:style[@w:type='{kind}'][@w:styleId]"
        for style_name in self._root.xpath(f"{candidates}/w:name/@w:val"):
            if style_name.casefold() == name.casefold():
                return style_name.getparent().getparent()
        if name.startswith("heading "):  # under another name, a heading is known by its place in the outline
            return next(iter(self._root.xpath(f"{candidates}[w:pPr/w:outlineLvl/@w:val='{int(name[-1]) - 1}']")), None)
        return None

    def _add(self, name: str) -> Any:
        """Add our style of that name, based on the template's Normal, and renamed if its name is already taken."""
        style = self._ours.get_by_name(name)
        for link in style.xpath("w:basedOn | w:next"):
            link.set(qn("w:val"), self._style("Normal").styleId)
        if name == "Body Text" and self._separates_paragraphs():
            style.pPr.clear()
        if name == "Table Text" and self.points("Normal") >= 11:
            style.rPr.sz_val = Pt(9)
        while self._root.get_by_id(style.styleId) is not None:
            style.styleId += "Report"
        while style.name_val.casefold() in map(str.casefold, self._root.xpath("w:style/w:name/@w:val")):
            style.name_val += " (report)"
        self._root.append(style)
        return style

    def _separates_paragraphs(self) -> bool:
        """Whether Normal already sets one paragraph off from the next, by a space or an indent."""
        normal = f"(w:docDefaults | w:style[@w:styleId='{self['Normal']}'])"
        return bool(self._root.xpath(f"{normal}//*[@w:after > 0 or @w:before > 0 or @w:firstLine > 0]"))

    def _mark_language(self) -> str:
        mark = f'<w:lang w:val="{LANGUAGE}"/>'
        languages = self._root.xpath("w:docDefaults//w:lang/@w:val | w:style[@w:type='paragraph']/w:rPr/w:lang/@w:val")
        defaults = self._root.xpath("w:docDefaults/w:rPrDefault/w:rPr")
        if not languages and defaults and defaults[0].find(qn("w:lang")) is None:
            defaults[0].insert_element_before(elements(mark)[0], "w:eastAsianLayout", "w:specVanish", "w:oMath")
            return ""
        return "" if languages and all(tag[:2] == LANGUAGE[:2] for tag in languages) else mark
