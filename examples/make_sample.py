"""Write the synthetic sample.csv that the example analysis files read, beside this script."""

from pathlib import Path

import numpy as np

import nrbias as nb

folder = Path(__file__).parent
frame = nb.demo_survey()
rng = np.random.default_rng(1)

# Fieldwork codes in place of the 0/1 indicator, and a question that only owners are asked.
lost = rng.choice(["Refused", "Not reached", "Vacant"], len(frame), p=[0.7, 0.2, 0.1])
answered = rng.choice(["Complete", "Partial"], len(frame), p=[0.95, 0.05])
frame["disposition"] = np.where(frame.pop("responded") == 1, answered, lost)
mortgage = (frame["income"] * rng.uniform(0.05, 0.25, len(frame))).round(-2)
frame["mortgage"] = (
    mortgage.mask(frame["savings"].isna(), -9).mask(frame["tenure"] == "Rents", -1).where(frame["income"].notna())
)
frame.to_csv(folder / "sample.csv", index=False)

# Benchmarks, from a second draw with full response.
other = nb.demo_survey(seed=1, complete=True)
shares = other["insured"].value_counts(normalize=True).round(4).rename_axis("level").reset_index(name="estimate")
shares.assign(variable="insured", se=0.003).to_csv(folder / "benchmarks.csv", index=False)
