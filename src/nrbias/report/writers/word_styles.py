"""Word styles and list numbering. A template's own style is used where it has one, and ours is added where not."""

from typing import Any

from docx.opc.constants import CONTENT_TYPE, RELATIONSHIP_TYPE
from docx.opc.packuri import PackURI
from docx.oxml.ns import qn
from docx.parts.numbering import NumberingPart

from nrbias.report.writers.word_xml import elements, quoted, twips

_NAVY, _GREY, _TINT = "12395B", "50575E", "EEF3F7"
_DEEPEST_INDENT = 12  # levels of a list, after which there would be no room for its text


def _spacing(before: int, after: int, line: int = 240) -> str:
    return f'<w:spacing w:before="{before}" w:after="{after}" w:line="{line}" w:lineRule="auto"/>'


def _type(points: float, colour: str = "", bold: bool = False) -> str:
    weight = "<w:b/>" if bold else ""
    return weight + (f'<w:color w:val="{colour}"/>' if colour else "") + f'<w:sz w:val="{round(2 * points)}"/>'


def _heading(level: int, points: float, before: int) -> tuple[str, str]:
    layout = f'<w:keepNext/><w:keepLines/>{_spacing(before, 100)}<w:outlineLvl w:val="{level - 1}"/>'
    return layout, _type(points, _NAVY, bold=True)


_LEFT = '<w:ind w:left="0" w:firstLine="0"/><w:jc w:val="left"/>'
_BOX = "".join(
    f'<w:{side} w:val="single" w:sz="{size}" w:space="6" w:color="{colour}"/>'
    for side, size, colour in (("top", 4, _TINT), ("left", 24, _NAVY), ("bottom", 4, _TINT), ("right", 4, _TINT))
)
# By Word's own name for each, which is English in every language's Word: the paragraph's and the text's properties.
_PARAGRAPH_STYLES = {
    "Title": (
        f'<w:pBdr><w:bottom w:val="single" w:sz="12" w:space="6" w:color="{_NAVY}"/></w:pBdr>{_spacing(0, 120)}',
        _type(22, _NAVY, bold=True),
    ),
    "Subtitle": (_spacing(0, 80), _type(13, _GREY)),
    "Body Text": (_spacing(0, 130, 259), ""),
    "Byline": (_spacing(0, 40), _type(10, _GREY)),
    "heading 1": _heading(1, 14, 320),
    "heading 2": _heading(2, 11.5, 240),
    "heading 3": _heading(3, 10, 200),
    "heading 4": (_heading(4, 10, 160)[0], "<w:i/>" + _type(10, _NAVY)),
    "TOC Heading": ("<w:keepNext/>" + _spacing(320, 100), _type(14, _NAVY, bold=True)),
    "toc 1": (_spacing(60, 20), ""),
    "toc 2": (_spacing(0, 10) + '<w:ind w:left="280"/>', ""),
    "caption": ("<w:keepNext/><w:keepLines/>" + _spacing(200, 80), _type(9.5, _NAVY, bold=True)),
    "Caption Continued": ("<w:keepNext/>" + _spacing(200, 80), _type(9, _GREY, bold=True)),
    "Figure": (_spacing(0, 100) + _LEFT, ""),
    "Table Text": (_spacing(30, 30) + _LEFT, _type(8)),
    "Table Note": ("<w:keepLines/>" + _spacing(70, 160) + "<w:contextualSpacing/>", _type(8, _GREY)),
    "List Bullet": (_spacing(0, 100, 259), ""),
    "List Number": (_spacing(0, 100, 259), ""),
    "Quote": ('<w:ind w:left="480" w:right="480"/>', "<w:i/>"),
    "Code": (_LEFT, '<w:rFonts w:ascii="Courier New" w:hAnsi="Courier New"/>' + _type(9)),
    "Bibliography": (_spacing(0, 60) + '<w:ind w:left="400" w:hanging="400"/>', _type(9)),
    "Answer": (
        f'<w:keepLines/><w:pBdr>{_BOX}</w:pBdr><w:shd w:val="clear" w:color="auto" w:fill="{_TINT}"/>'
        f'{_spacing(160, 200, 259)}<w:ind w:left="180" w:right="130"/>',
        "",
    ),
    "footer": ('<w:tabs><w:tab w:val="right" w:pos="9360"/></w:tabs>' + _spacing(0, 0), _type(8, _GREY)),
}
_OURS = {"Byline", "Caption Continued", "Figure", "Table Text", "Table Note", "Code", "Answer", "Report Table"}
_RULE = f'w:val="single" w:sz="8" w:space="0" w:color="{_NAVY}"'
_TABLE_STYLE = f"""<w:tblPr><w:tblBorders><w:top {_RULE}/><w:bottom {_RULE}/>
<w:insideH w:val="single" w:sz="2" w:space="0" w:color="D9DDE1"/></w:tblBorders></w:tblPr>
<w:tblStylePr w:type="firstRow"><w:tcPr><w:tcBorders><w:bottom {_RULE}/></w:tcBorders>
<w:shd w:val="clear" w:color="auto" w:fill="{_TINT}"/></w:tcPr></w:tblStylePr>"""


class Styles:
    """`styles['heading 1']` is that style's ID in this file, which differs from one language's Word to another's.

    Attributes
    ----------
    language
        Run properties that mark the report's language. They are empty unless the template is in another.
    """

    def __init__(self, word: Any, language: str) -> None:
        self._word, self._root = word, word.styles.element
        self._found: dict[str, Any] = {}
        default = self._root.xpath("w:style[@w:type='paragraph'][@w:default='1' or @w:default='true']")
        if default:
            self._found["Normal"] = default[0]
        self.language = self._mark(language)

    def __getitem__(self, name: str) -> str:
        if name not in self._found:
            found = self._find(name)
            self._found[name] = self._add(name) if found is None else found
        return quoted(self._found[name].styleId)

    def points(self, name: str) -> float:
        """The size of a style's text."""
        identity = self[name]
        by_id = {quoted(style.styleId or ""): style for style in self._root.style_lst}
        while (style := by_id.pop(identity, None)) is not None:
            if size := style.xpath("string(w:rPr/w:sz/@w:val)"):
                return twips(size, unit=10) / 20
            identity = quoted(style.basedOn_val or "")
        return twips(self._root.xpath("string(w:docDefaults//w:sz/@w:val)") or "20", unit=10) / 20

    def new_list(self, start: int | None, depth: int) -> str:
        """Paragraph properties for the items of one list, which has bullets or counts from `start`."""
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
        for given in self._root.xpath(f"{candidates}/w:name/@w:val"):
            if given.casefold() == name.casefold():
                return given.getparent().getparent()
        if name.startswith("heading "):  # under another name, a heading is known by its place in the outline
            return next(iter(self._root.xpath(f"{candidates}[w:pPr/w:outlineLvl/@w:val='{int(name[-1]) - 1}']")), None)
        return None

    def _add(self, name: str) -> Any:
        kind, flag = "paragraph", 'w:customStyle="1"' if name in _OURS else ""
        if name == "Normal":
            flag, content = 'w:default="1"', f"<w:qFormat/><w:pPr><w:widowControl/>{_spacing(0, 130, 259)}</w:pPr>"
        elif name == "Report Table":
            kind, content = "table", _TABLE_STYLE
        else:
            layout, look = _PARAGRAPH_STYLES[name]
            if name == "Body Text" and self._parts_paragraphs():
                layout = ""
            if name == "Table Text" and self.points("Normal") >= 11:
                look = _type(9)
            content = f'<w:basedOn w:val="{self["Normal"]}"/>'
            if name.startswith(("heading", "caption")):
                content += f'<w:next w:val="{self["Normal"]}"/>'
            content += f"<w:qFormat/><w:pPr>{layout}</w:pPr><w:rPr>{look}</w:rPr>"
        identity = "".join(word[0].upper() + word[1:] for word in name.split())
        names = {given.casefold() for given in self._root.xpath("w:style/w:name/@w:val")}
        while self._root.get_by_id(identity) is not None or name.casefold() in names:
            identity, name = f"{identity}Report", f"{name} (report)" if name.casefold() in names else name
        (style,) = elements(
            f'<w:style w:type="{kind}" {flag} w:styleId="{identity}"><w:name w:val="{name}"/>{content}</w:style>'
        )
        self._root.append(style)
        return style

    def _parts_paragraphs(self) -> bool:
        """Whether Normal already sets one paragraph off from the next, by a space or an indent."""
        normal = f"(w:docDefaults | w:style[@w:styleId='{self['Normal']}'])"
        return bool(self._root.xpath(f"{normal}//*[@w:after > 0 or @w:before > 0 or @w:firstLine > 0]"))

    def _mark(self, language: str) -> str:
        mark = f'<w:lang w:val="{quoted(language)}"/>'
        given = self._root.xpath("w:docDefaults//w:lang/@w:val | w:style[@w:type='paragraph']/w:rPr/w:lang/@w:val")
        defaults = self._root.xpath("w:docDefaults/w:rPrDefault/w:rPr")
        if not given and defaults and defaults[0].find(qn("w:lang")) is None:
            defaults[0].insert_element_before(elements(mark)[0], "w:eastAsianLayout", "w:specVanish", "w:oMath")
            return ""
        return "" if given and all(tag[:2] == language[:2] for tag in given) else mark
