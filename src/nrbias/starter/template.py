"""A draft as the text of a commented analysis file."""

from functools import partial
from typing import Any

from nrbias.errors import counted, listing
from nrbias.io.options import Code, ReadOptions
from nrbias.sample.codes import label
from nrbias.sample.columns import closest_columns
from nrbias.settings import toml_key, toml_value
from nrbias.starter.draft import Draft
from nrbias.starter.response import DISPOSITIONS
from nrbias.text import printable, wrap

_WIDTH = 110
_value = partial(toml_value, spell=label)  # so that the code 9.0 is written 9
_IF_ABSENT = {
    "id": "without one, weights.csv numbers the rows",
    "weight": "without one, every case has a base weight of one",
    "strata": "without them, the sample counts as unstratified",
    "psu": "without them, the sample counts as unclustered",
    "status": "without one, the rows are respondents alone",
}
_NO_STATUS = (
    "No column looks like the response status. If the file has nonrespondents, run `init` again with --status and a "
    'column, or a condition that only respondents meet, such as "not missing(income)". To find them in another file, '
    "see [[join]] and `counts` in the manual. If the rows are respondents alone, name a file of benchmarks under "
    "[benchmarks], or run `init` again with --status none."
)


def render(draft: Draft, data: str, options: ReadOptions) -> str:
    """Return the text of the analysis file. `data` is the data file's path relative to that file."""
    rows, columns = draft.table.data.frame.shape
    missing = _missing(draft, options.missing)
    reading = {"data": data} | options.model_dump(exclude_defaults=True, exclude={"missing"} if missing else None)
    lines = [
        *_comments(
            f"Written by `nrbias init` from {counted(rows, 'row')} and {counted(columns, 'column')}. Each line marked "
            "GUESS rests on the columns' names, labels and values alone: check it against the survey's documentation "
            "before you rely on the results.",
            *(f"TO DO: {fault}" for fault in draft.faults),
        ),
        "version = 1",
        *_section("[sample]", _entries(reading) + _comments(*draft.table.data.decisions) + _sample(draft)),
        *_derived(draft),
        *_section("[test]", _test(draft)),
        *(_respondents_alone(draft) if draft.respondents_alone else []),
        *_section("[weights]", _weights(draft)),
        *_section("[level_of_effort]", _entry("by", draft.effort, "by its name") if draft.effort else []),
        *_section("[sample.missing]  # GUESS: labelled as no answer, or far from the other values", _entries(missing)),
    ]
    return "\n".join(lines) + "\n"


def tasks(draft: Draft) -> list[str]:
    """What the analyst must settle before the file will run."""
    left = [f"{key}: {draft.task(key).rstrip('.')}." for key in draft.open]
    if flags := [f"--{key}" for key in ("status", "weight", "strata", "psu") if key in draft.open]:
        left[-1] += f" Edit the file, or delete it and run `init` again with {listing(flags)} (a column, or none)."
    if draft.respondents_alone and "status" not in draft.declined:
        left.append(_NO_STATUS)
    return [*draft.faults, *left]


def _missing(draft: Draft, declared: list[Code] | dict[str, list[Code]]) -> dict[str, list[Code]]:
    """Return the detected missing codes merged with the `declared` ones, or {} if none was detected."""
    table, detected = draft.table, draft.missing_codes()
    if isinstance(declared, dict):
        stated = {closest_columns(name, table.columns)[0]: codes for name, codes in declared.items()}
    else:
        spared = {*table.expressions, draft.keys.get("id")}
        stated = {name: declared for name in draft.columns_in_use() if declared and name not in spared}
    return {name: [*stated.get(name, []), *detected.get(name, [])] for name in stated | detected} if detected else {}


def _sample(draft: Draft) -> list[str]:
    last = ("status", *DISPOSITIONS, "categorical")
    first = [key for key in dict.fromkeys([*_IF_ABSENT, *draft.keys, *draft.open]) if key not in (*last, "variables")]
    return [line for key in (*first, *last) for line in _key_lines(draft, key)] + _comments(*draft.notes)


def _key_lines(draft: Draft, key: str) -> list[str]:
    """Return a key's lines: its value, a TO DO that stops a run, or a comment if no column fits it."""
    if key in draft.open:
        to_do = _value(f"TO DO: {printable(draft.task(key))}")
        if key in DISPOSITIONS:  # on a line of its own, since a run takes 1 for response if the whole key is deleted
            return [f"{key} = [", *(f"  {_value(code)}," for code in draft.keys.get(key, [])), f"  {to_do},", "]"]
        evidence = draft.open[key]
        lines = _comments(evidence.reason) if evidence.candidates else []
        lines += [f"#   {printable(option)}" for option in draft.options(evidence).values()]
        if evidence.candidates.keys() - draft.table.columns.keys():
            lines += _comments('To use a formula, name it under [columns], as in base_weight = "1 / probability".')
        return [*lines, f"{key} = {to_do}"]
    if key not in draft.keys:
        return [f'# {key} = "COLUMN"  # {_IF_ABSENT[key]}'] if key in _IF_ABSENT and "groups" not in draft.keys else []
    value, reason = draft.keys[key], draft.reasons.get(key)
    text = draft.table[value].label if isinstance(value, str) and value in draft.table.columns else ""
    return _entry(key, value, f"{reason} ({text})" if reason and text else reason)


def _derived(draft: Draft) -> list[str]:
    """Return [columns], with unused columns too so that the analyst can name them, and those columns' labels."""
    table = draft.table
    labels = {name: table[name].label for name in table.expressions if table[name].label}
    return _section("[columns]", _entries(table.expressions)) + _section("[sample.labels]", _entries(labels))


def _test(draft: Draft) -> list[str]:
    lines = _key_lines(draft, "variables")
    if draft.variables:
        known = "known for nonrespondents too, so their bias can be tested"
        unsorted = "move any that only respondents have to `outcomes`"
        lines += _entry("variables", draft.variables, unsorted if "respondent" in draft.open else known)
    if draft.outcomes:
        lines += _entry("outcomes", draft.outcomes, "known for respondents only")
    lines += _entry("variance", draft.variance)
    lines.append('# by = ["COLUMN"]  # domains, such as the arms of an experiment, to test one by one')
    columns = (draft.table[name] for name in (*draft.variables, *draft.outcomes))
    lines += [f"#   {printable(column.name)}: {printable(column.label)}"[:_WIDTH] for column in columns if column.label]
    return lines + _comments(*(f"Left out, as {why}: {listing(names, 30)}." for why, names in draft.left_out.items()))


def _respondents_alone(draft: Draft) -> list[str]:
    """Return a TO DO, so that nonrespondents cannot pass for respondents, unless the analyst said 'none'."""
    if "status" in draft.declined:
        return _section("[item_response]", _comments('To test the weights too, add [benchmarks] with data = "FILE".'))
    to_do = 'data = "TO DO: name a file of benchmarks, or set `status` in [sample] and delete this section"'
    return _section("[benchmarks]", [*_comments(_NO_STATUS), to_do])


def _weights(draft: Draft) -> list[str]:
    lines = _comments("Each set is a list of steps, and is compared with the unadjusted weights.")
    for name, step in draft.weight_sets.items():
        starter = "a starter, on the columns that best predict response; put the survey's own in its place"
        lines += _entry(name, [step], "a final weight from the file" if step["step"] == "supplied" else starter)
    return [
        *lines,
        "# To rake to known totals, given in a file with the columns variable, level and total:",
        '# raked = [{ step = "rake", by = ["COLUMN"], totals = "margins.csv" }]',
    ]


def _section(heading: str, lines: list[str]) -> list[str]:
    return ["", heading, *lines] if lines else []


def _comments(*texts: str) -> list[str]:
    return [f"# {line}" for text in texts for line in wrap(text, width=_WIDTH - 2)]


def _entries(values: dict[str, Any]) -> list[str]:
    return [line for key, value in values.items() for line in _entry(key, value)]


def _entry(key: str, value: Any, guess: str | None = None) -> list[str]:
    """Return the lines of a key and its value, with the reason for a guess beside it or else above it."""
    lines = [f"{toml_key(key)} = {_value(value)}"]
    if len(lines[0]) > _WIDTH and isinstance(value, list):
        lines = [f"{toml_key(key)} = [", " "]
        for item in map(_value, value):
            if len(lines[-1]) + len(item) + 2 > _WIDTH and lines[-1].strip():
                lines.append(" ")
            lines[-1] += f" {item},"
        lines.append("]")
    if guess is None:
        return lines
    beside = f"{lines[0]}  # GUESS: {printable(guess)}"
    return [beside, *lines[1:]] if len(beside) <= _WIDTH + 10 else [*_comments(f"GUESS: {guess}"), *lines]
