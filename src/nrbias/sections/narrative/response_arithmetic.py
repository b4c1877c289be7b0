"""The response rates that a report quotes."""

import pandas as pd

from nrbias.report.view import View


def official(view: View) -> pd.DataFrame:
    """The rates without substitutes."""
    rates = view.get("response_rates")
    return rates[~rates["substitutes"].astype(bool)] if "substitutes" in rates else rates


def headline(view: View) -> pd.DataFrame:
    """The whole sample's RR4 under each weighting."""
    rates = official(view)
    return rates[(rates["by"].to_numpy() == "") & (rates["rate"].to_numpy() == "RR4")].set_index("weighting")


def standard(view: View) -> str:
    return view.arguments["response_rates"].get("standard", "omb")


def has_earlier_stages(view: View) -> bool:
    return bool(view.arguments["response_rates"].get("earlier_stages"))
