"""The sections of an analysis. `outline.SECTIONS` lists them in the report's order."""
