"""Who responded: dispositions, stages of response and substitutes."""
