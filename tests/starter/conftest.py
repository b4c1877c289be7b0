import pandas as pd
import pyreadstat
import pytest

from nrbias.cli import init

from support.starter import BASE, draft


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setattr(init, "_at_a_terminal", lambda: True)


@pytest.fixture
def start(tmp_path):
    """Run init on the base columns with some added, or removed by None."""

    def started(*flags, labels=None, values=None, replies=None, **columns):
        frame = pd.DataFrame({name: column for name, column in (BASE | columns).items() if column is not None})
        path, out = tmp_path / ("d.dta" if labels or values else "d.csv"), tmp_path / "a.toml"
        out.unlink(missing_ok=True)
        if labels or values:
            pyreadstat.write_dta(frame, str(path), column_labels=labels, variable_value_labels=values)
        else:
            frame.to_csv(path, index=False)
        return draft(path, out, *flags, replies=replies)

    return started
