"""The former name of `respondents_only`."""

from nrbias.bias.respondents_only import weigh_respondents as weigh_respondents
