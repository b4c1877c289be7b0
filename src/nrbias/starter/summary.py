"""A draft as a few lines for the terminal, with the file's labels beside its names and codes."""

from nrbias import text
from nrbias.errors import counted, listing
from nrbias.sample.codes import label
from nrbias.sample.columns import as_list
from nrbias.starter.draft import Draft
from nrbias.starter.template import tasks

_KEYS = ("id", "weight", "strata", "psu", "fpc", "replicate_weights", "where", "groups", "interview", "nonresponse")
_ALWAYS_SHOWN = ("weight", "strata", "psu", "status")
_INDENT = 21


def summarise(draft: Draft) -> list[str]:
    table, shown = draft.table, {}
    for key in (*_KEYS, "status"):
        names = [table.title(table.expressions.get(name, name)) for name in as_list(draft.keys.get(key))]
        absent = "none" if key in draft.declined else "none found" if key in _ALWAYS_SHOWN else ""
        shown[key] = "TO DO" if key in draft.open else ", ".join(names) or absent
    shown |= {f"  {key}": legend for key, legend in draft.legends.items()}
    shown["variables"] = listing((table[name].label or name for name in draft.variables), 5, "; ")
    shown["outcomes"] = listing((table[name].label or name for name in draft.outcomes), 5, "; ")
    if missing := draft.missing_codes():
        codes = dict.fromkeys(label(code) for codes in missing.values() for code in codes)
        shown["missing codes"] = f"{listing(codes)} in {counted(len(missing), 'column')}"
    shown["weight sets"] = listing(draft.weight_sets)
    lines = [line for key, value in shown.items() for line in text.wrap(value, f"  {key}".ljust(_INDENT))]
    notes = [line for note in (*table.data.decisions, *draft.notes) for line in text.wrap(note, "Note: ")]
    return [*lines, "", *notes, *(line for task in tasks(draft) for line in text.wrap(task, "To do: "))]
