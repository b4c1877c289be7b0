"""The former names of the terms in `decision.terms`."""

from nrbias.bias.decision.conclusion import DISTRIBUTION as DISTRIBUTION
from nrbias.bias.decision.conclusion import Conclusion as Conclusion

REMAINS, NEGLIGIBLE, INCONCLUSIVE, FIXED = "bias remains", "negligible", "inconclusive", "fixed by weighting"
NO_RESPONDENTS, NO_STANDARD_ERROR, NO_VARIANCE = "no respondents", "no standard error", "no variance"
MISSING_VALUES, OTHER_SIDE, UNCONFIRMED, NOT_REFITTED = "missing values", "other side", "unconfirmed", "not refitted"
