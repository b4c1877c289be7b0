"""Choose between four weight sets on the synthetic survey: python examples/choose_weights.py"""

import nrbias as nb

sample = nb.Sample(nb.demo_survey(), weight="weight", strata="stratum", psu="psu", status="responded")
model = nb.Propensity("log(home_value) + tenure + education")
weights = {
    "cells": [nb.Poststratify(["region", "tenure"])],
    "raked": [nb.Rake(["region", "tenure", "education", "age_group"])],
    "modelled": [model, nb.Rake(["region", "age_group"]), nb.Trim(upper=2, unit="median")],
    "kmr": [nb.KMR("log(income)", groups="stratum")],
}
variables = ["home_value", "tenure", "education", "rooms", "vehicles"]
result = nb.bias_test(sample, weights, variables, outcomes="income", variance="jackknife")

columns = ["weight_set", "rank", "mean_abs_standardized_bias", "design_effect", "estimate[income]"]
print(result.scorecard()[columns].round(3).to_string(index=False))

joint = result.joint_tests().query("variable == '(all)'")
print(joint[["weight_set", "f", "p_value"]].round(3).to_string(index=False))

steps = result.by_step("modelled").query("variable == 'rooms'")
print(steps[["step", "bias", "se", "change", "change_p_value"]].round(3).to_string(index=False))

pair = result.compare("kmr", "modelled", variables="income")
print(pair[["variable", "difference", "se", "p_value"]].round(3).to_string(index=False))

result.plot("forest").savefig("forest.png")
