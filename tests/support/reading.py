"""A report as its reader meets it."""

import pandas as pd

from nrbias.report.document import Bullets, Heading, Paragraph, Picture, Table
from nrbias.report.settings import Report
from nrbias.sections import outline


class Reading:
    """An analysis's document, by its top headings."""

    def __init__(self, analysis, **settings):
        self.document, self.parts = outline.build(analysis.record, Report(**settings)), {}
        for block in self.document.blocks:
            if isinstance(block, Heading) and block.level == 1:
                own = self.parts[block.text] = []
            else:
                own.append(block)
        self.answer = self.parts["Summary"][0]

    def text(self, part):
        return " ".join(map(self._words, self.parts[part]))

    def _words(self, block):
        if isinstance(block, Bullets):
            return " ".join(map(self._words, block.items))
        if isinstance(block, Paragraph):
            return self.document.plain(block.text, block.lead)
        return "" if isinstance(block, Heading | Table | Picture) else self.document.plain(block)

    def printed(self, sheet):
        """A table's cells as text."""
        table = self._table(sheet)
        texts = [[cell.text for cell in row.cells] for row in table.rows]
        return pd.DataFrame(texts, [row.label or row.group for row in table.rows], list(table.headers))

    def _table(self, sheet):
        return next(block for block in self.document.blocks if isinstance(block, Table) and block.sheet == sheet)

    def table(self, sheet):
        table = self._table(sheet)
        values = [[cell.text if cell.value is None else cell.value for cell in row.cells] for row in table.rows]
        return pd.DataFrame(values, [row.label or row.group for row in table.rows], list(table.headers))
