"""QA results as JUnit XML, which continuous-integration servers display."""

from xml.etree import ElementTree

import pandas as pd

from nrbias.diagnostics.checks import describe
from nrbias.text import printable


def junit_xml(checks: pd.DataFrame, name: str) -> bytes:
    counts = {"tests": str(len(checks)), "failures": str(int((~checks["passed"]).sum())), "errors": "0"}
    suites = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(suites, "testsuite", {"name": printable(name), **counts})
    for row, line in zip(checks.itertuples(), describe(checks), strict=True):
        title = f"{row.rule}[{row.weight_set}]" if row.weight_set else row.rule
        case = ElementTree.SubElement(suite, "testcase", classname=printable(name), name=printable(title))
        if row.passed:
            ElementTree.SubElement(case, "system-out").text = line
        else:
            ElementTree.SubElement(case, "failure", message=line).text = line
    ElementTree.indent(suites)
    return ElementTree.tostring(suites, encoding="utf-8", xml_declaration=True)
