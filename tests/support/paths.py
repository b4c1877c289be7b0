"""Folders that tests read from."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "examples"
STORED_RESULTS = ROOT / "tests" / "analysis" / "stored"
