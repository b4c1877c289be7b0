"""Write the synthetic files that the manual's examples read, beside this script: python make_data.py"""

from pathlib import Path

import docx
import numpy as np
import pandas as pd
from docx.shared import Inches, Pt, RGBColor
from scipy.special import expit

import nrbias as nb

FOLDER = Path(__file__).parent
ANSWERS = ["income", "insured", "savings"]


def save(name: str, table: pd.DataFrame) -> None:
    table.to_csv(FOLDER / name, index=False)
    print(f"{name}: {len(table):,} rows")


def as_fielded(survey: pd.DataFrame) -> pd.DataFrame:
    """Fieldwork codes in place of the 0/1 indicator, a second weight, and -9 for an unanswered question."""
    rng = np.random.default_rng(1)
    lost = rng.choice(["Refused", "Not reached", "Vacant"], len(survey), p=[0.7, 0.2, 0.1])
    answered = rng.choice(["Complete", "Partial"], len(survey), p=[0.95, 0.05])
    responded = survey["responded"] == 1
    fielded = survey.assign(
        disposition=np.where(responded, answered, lost),
        adult_weight=(survey["weight"] * rng.integers(1, 4, len(survey))).round(1),
        savings=survey["savings"].mask(responded & survey["savings"].isna(), -9),
    )
    return fielded.drop(columns=["responded", "age"]).rename(columns={"weight": "hh_weight"})


def households() -> None:
    """One household survey, in which richer households respond less, and the files that go with it."""
    survey, everyone = nb.demo_survey(), nb.demo_survey(complete=True)
    sample = as_fielded(survey)
    save("sample.csv", sample)
    eligible = everyone[sample["disposition"] != "Vacant"]
    truth = np.average(eligible["income"], weights=eligible["weight"])
    print(f"  With full response, the eligible households' mean income is {truth:,.0f}.")

    # One nonrespondent in four is tried again, and 70% of those answer, whatever their income.
    rng = np.random.default_rng(2)
    again = everyone[sample["disposition"].isin(["Refused", "Not reached"])].sample(frac=0.25, random_state=2)
    answered = rng.random(len(again)) < 0.7
    follow_up = again[["household"]].assign(subsampling_weight=4, answered=answered * 1)
    save("follow_up.csv", follow_up.assign(income=again["income"].where(answered)).sort_index())

    # The year before, a third of the nonrespondents would still have answered.
    earlier = nb.demo_survey(seed=2015, complete=True)
    responded = (earlier["responded"] == 1) | (rng.random(len(earlier)) < 1 / 3)
    earlier = earlier.drop(columns="propensity").assign(responded=responded * 1)
    earlier.loc[~responded, ANSWERS] = np.nan
    save("last_year.csv", as_fielded(earlier))


def respondents_alone() -> None:
    """The same survey as outsiders get it: with a final weight, or with each stratum's counts."""
    survey = nb.demo_survey()
    responded = survey["responded"] == 1
    sample = nb.Sample(survey, weight="weight", status="responded")
    final = nb.bias_test(sample, {"final": [nb.Rake(["region", "tenure"])]}, ["rooms"]).weights["final"]
    columns = ["stratum", "psu", "region", "tenure", "education", "income", "insured"]
    save("public_use.csv", survey[columns].assign(final_weight=final.round(2))[responded])

    strata = survey.groupby("stratum")["responded"]
    counts = {"interviews": strata.transform("sum"), "refusals": strata.transform("size") - strata.transform("sum")}
    save("respondents.csv", survey[["stratum", "weight", "income"]].assign(**counts)[responded])

    # A census of the same households gives shares that have no sampling error.
    census = nb.demo_survey(complete=True)
    shares = []
    for variable in ("tenure", "education", "insured"):
        totals = census.groupby(variable, observed=True)["weight"].sum()
        estimates = (totals / totals.sum()).round(4).to_numpy()
        shares.append(pd.DataFrame({"variable": variable, "level": totals.index, "estimate": estimates}))
    save("census.csv", pd.concat(shares))


def both_tails() -> None:
    """A sample with everyone's income from a tax register. The poor and the rich both respond less."""
    rng = np.random.default_rng(3)
    z = rng.normal(size=20_000)
    responded = rng.random(len(z)) < expit(1.6 - 0.45 * (z - 0.22) ** 2)
    save("register.csv", pd.DataFrame({"taxed_income": np.exp(10.6 + 0.5 * z).round(), "responded": responded * 1}))


def businesses() -> None:
    """A stratified sample of firms that takes all the large ones. Within a size class, larger firms respond more."""
    rng = np.random.default_rng(4)
    classes = {"small": (20_000, 800, 8), "medium": (3_000, 600, 50), "large": (300, 300, 400)}
    parts = []
    for name, (on_frame, sampled, typical) in classes.items():
        z = rng.normal(size=sampled)
        employees = np.ceil(typical * np.exp(0.6 * z))
        part = {
            "size_class": name,
            "firms_on_frame": on_frame,
            "weight": on_frame / sampled,
            "employees": employees,
            "payroll": (employees * rng.lognormal(3.9, 0.2, sampled)).round(),
            "revenue": (employees * rng.lognormal(5.2, 0.3, sampled)).round(),
            "responded": (rng.random(sampled) < expit(0.2 + 0.2 * np.log(typical) + 0.7 * z)) * 1,
        }
        parts.append(pd.DataFrame(part))
    firms = pd.concat(parts, ignore_index=True)
    save("firms.csv", firms.assign(revenue=firms["revenue"].where(firms["responded"] == 1)))
    print(f"  With full response, total revenue is {firms['weight'] @ firms['revenue']:,.0f}.")


def evaluation() -> None:
    """A trial of tutoring. Weak pupils leave the control arm, and the tutoring keeps them in the other."""
    rng = np.random.default_rng(5)
    tutored, ability = rng.random(6_000) < 0.5, rng.normal(size=6_000)
    pretest = (50 + 10 * ability).round()
    posttest = (52 + 8 * ability + 2 * tutored + rng.normal(0, 5, len(ability))).round()
    tested = rng.random(len(ability)) < np.where(tutored, 0.88, expit(1.5 + ability))
    pupils = pd.DataFrame({"arm": np.where(tutored, "tutoring", "control"), "pretest": pretest, "tested": tested * 1})
    save("pupils.csv", pupils.assign(posttest=np.where(tested, posttest, np.nan)))
    print(f"  With full response, the effect is {posttest[tutored].mean() - posttest[~tutored].mean():.2f}.")


def template() -> None:
    """A stand-in for an agency's Word template, with a header, a footer and green headings."""
    document = docx.Document()
    page, font = document.sections[0], document.styles["Normal"].font
    page.left_margin = page.right_margin = Inches(1)
    font.name, font.size = "Arial", Pt(9.5)
    page.header.paragraphs[0].text = "Example statistical office"
    page.footer.paragraphs[0].text = "Synthetic data"
    for style in ("Title", "Heading 1", "Heading 2"):
        document.styles[style].font.color.rgb = RGBColor(0x1B, 0x5E, 0x3C)
    document.add_paragraph("{{report}}")
    document.save(FOLDER / "agency.docx")
    print("agency.docx: a Word template")


if __name__ == "__main__":
    households()
    respondents_alone()
    both_tails()
    businesses()
    evaluation()
    template()
