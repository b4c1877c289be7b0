"""Choose between weight sets on the synthetic survey, and mend one: python choose_weights.py"""

import nrbias as nb

sample = nb.Sample(nb.demo_survey(), weight="weight", strata="stratum", psu="psu", status="responded")
weights = {
    "cells": [nb.Poststratify(["region", "tenure"])],
    "raked": [nb.Rake(["region", "tenure", "education"])],
    "modelled": [nb.Propensity("log(home_value) + tenure + education"), nb.Rake(["region"])],
    "tree": [nb.Tree(["home_value", "tenure", "education"], max_depth=2)],
}
variables = ["home_value", "tenure", "education", "rooms", "vehicles"]
result = nb.bias_test(sample, weights, variables, outcomes="income")

columns = ["weight_set", "rank", "score", "design_effect", "estimate[income]"]
print(result.scorecard()[columns].round(3).to_string(index=False))
result.plot("forest").savefig("forest.png")

pair = result.compare("modelled", "raked", variables="income")
print(pair[["variable", "difference", "se"]].round().to_string(index=False))

steps = result.by_step("modelled").query("variable == 'rooms'")
print(steps[["step", "bias", "se", "change"]].round(3).to_string(index=False))

left_out = result.leave_one_out(["home_value"]).query("weight_set == 'modelled'")
print(left_out[["variable", "bias", "se", "verdict"]].round(2).to_string(index=False))

candidates = ["home_value", "tenure", "education", "rooms"]
found = nb.suggest(sample, weights, candidates, weight_set="raked", outcomes="income")
print(found.text)

mended = nb.bias_test(sample, {"raked": weights["raked"], "mended": found.steps}, ["vehicles"], outcomes="income")
print(mended.table[["weight_set", "variable", "bias", "se", "verdict"]].round(3).to_string(index=False))
print(mended.estimates("income")[["weight_set", "estimate", "se"]].round().to_string(index=False))
