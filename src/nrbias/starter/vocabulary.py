"""The words that suggest a column's role, as regular expressions on the lower-case words of its name or label."""

# The response status. A name is that of a status if it has nothing but these words and those of STATUS_FILLER.
STATUS = (
    r"(non ?)?(resp(onded|ondent|onding)?|interviewed)|non ?(response|interview)|disp(osition|o)?|completed?"
    r"|participat(ed|ion)|assessed|examined|returned|took part|(response|interview) (stat(us)?|result|outcome|flag|ind)"
)
PERHAPS_STATUS = (
    r"stat(us)?|outcome|result|respon(se|der)|interview|finished|replied|answered|retained|censor(ed)?|cens"
    r"|lost|ltfu|drop(ped)? ?out|attrit(ed|ion|er)?|refus(ed|al)|withdr[ae]wn?"
)
STATUS_FILLER = (
    r"\d+\b|final|case|survey|unit|code|flag|ind|indicator|is|not|aapor|the|of|to|at|questionnaire|yn|w|wave|round|hh"
    r"|household|individual|screener|follow ?up|fu"
)
STATUS_INITIAL = r"^n?r( \d+)?$"
FIELDWORK = r"respond|nonrespon|interview|refus|eligib|contact|survey|questionnaire"
HINT_OF_STATUS = r"stat(?!e|ion|ist)|resp|dispo|complet|interview|particip|^(pre|post|in|wave|in ?wave|in ?w) \d"
TOPIC = (
    r"\b(sex|gender|age|race|mode|lang\w*|mar\w*|emp\w*|wo?rk\w*|job\w*|labou?r|educ\w*|college|degree|smok\w*"
    r"|va[cx]\w*|health|proxy|time|date|day|month|year|relat\w*|tumou?r|treatment|tenure)\b"
)
RESPONSE = (
    r"\bresp(ond(ed|ent|ing)|onse|stat\w*|flag|ind)?\b|interview|complet|particip|assessed|examined|returned|took"
)
LOSS = (
    r"(non|\bno|\bnot|\bun|\bnever) ?(resp|interview|particip|complet|return|contact|assess|examin|finish|repl|answer)"
    r"|\b(nr\b|incomplete|refus|attri|drop(ped)? ?out|lost\b|ltfu|missing|censored|withdr)"
)
SCOPE = r"^(is |was )?((in|non|not) ?)?(elig\w*|(out of |in ?)scope|selected|(sub)?sampled|in ?(sub)?sample)( flag)?$"
NONRESPONSE_COUNT = r"non ?(resp|interview)|refus|\btype ?a\b"

# Weights
WEIGHT = (
    r"(?<!over)(?<!under)weight(?!ed|loss|gain)|wgt|wght|wt\b|\bwt(?![op]\b)|^[pd]?w$|^w (base|f|\d$)|gewicht|poids"
    r"|\bpeso|ponder|vekt|^f(ac(tor)?)? ?exp\b|^factor$|^ipw|^multiplier$|(exp(ansion)?|raising|grossing( up)?) ?fac"
)
SURVEY_WEIGHT = r"sampl|survey|svy|design|base(?!line)|final|person|house|\bhh|wgt|wght|^[pd] ?w(eight)?$|exp|wave"
UNIT_OF_MASS = r"\b(kg|kgs|kilo\w*|lbs?|pounds|grams?|oz|ounces|tons?|tonnes)\b|wtkg|wtlb"
MEASURED = (
    r"\b(g|body|birth|net|gross|lose|loss|lost|gain\w*|shoes|change|reported|measured|current|your|doctor|perce\w+"
    r"|ideal|desired)\b|birthw|bodyw|^bm[xi]"
)
OF_A_SAMPLE = r"sampl|survey|design|final|cohort|panel"
HEIGHT = r"\b(height|ht|hgt|bmi|waist)\b|^bmx(ht|bmi)|^htm"
BASE = r"base(?!line)|design|select|^d ?w|unadj|\bsamp\w* ?(weight|wt|wgt|wght)"
ADJUSTED = r"final|\bfin|(?<!un)adj|rake|raking|calib|post ?strat|\bnr|tnr\b|trim|^ipw"
ONE_STAGE = r"psu|ssu|stage|within|conditional|cluster|stratum|school|wgtfac|weight\w* factor"
PROBABILITY = r"prob(?!lem|at|e\b)|^(pi|pik|pi k)$|^p ?(sel|inc)|^incl|sampling (fraction|rate)"
SELECTION = r"samp|sel|incl|draw|overall|^(prob(ability)?|pik?|pi k)$"
PREDICTION = r"resp|propens|predict|contact|vot|likel"
REPLICATE = r"rep(?!ort|air|eat|ly|lied|ub|res)|brr|jk|jack|boot|bsw|fay|sdr|rw"

# The design
STRATA = (
    r"(?<!regi)(?<!admini)(?<!demon)(?<!illu)(?<!fru)(?<!magi)strat(?!eg)|stra$|^(v(ar|e)?|st) ?str$|schicht|^jk ?zone$"
    r"|varstr"
)
PSU = (
    r"psu(?![lmpr])|cluster|^clust|(primary sampling|first stage|variance) unit|^v(ar)? ?unit$"
    r"|^(secu|up[ma]|fsu|verep)$|^jk ?rep$|conglom|grappe|half ?sample|sampl(e|ing) point"
)
SSU = r"\bssu|second(ary| stage)( sampling)? unit|^id 2$"
NOT_A_CODE = r"prob|\b(size|count|n|pop\w*|total|fraction|rate|social|socio\w*|post ?strat\w*|weight)\b|number of|fpc"
FOR_VARIANCE = r"\bvar|^v ?(str|psu|unit)|pseudo|masked|sdmv|\bjk"
FULL_SAMPLE = r"full sample|all cases"
UNIT = (
    r"^(school|hospital|clinic|facility|site|cent(er|re)|inst|village|ea|block|segment|class(room)?|household|hh|firm"
    r"|district|county|[cds]num)( ?(id\w?|no|num|number|code))?$"
)
AREA = r"\b(district|region|state|province|county)\b"
ID = (
    r"\b((case|resp|respondent|person|pers|unit|sample|record|hh|u|uu|pu?b?|sch(ool)?|stu(dent)?)?id(no|num)?|seqno?"
    r"|serial\w*|identifi\w+|caseno)\b|key$|(case|sequence|record|respondent) (number|no)\b"
    r"|^id[cdfhmnpstv][a-z]+$|[^\Waeiou][cdfhjmnpst]id$"  # IDSCHOOL and CNTSCHID, but not idle or paid
)
COUNT = r"fpc|\b(n|num|number|count|total|pop|population|size|nh|frame)\b|popsize"
POPULATION = (
    r"fpc|\b(pop|population|frame|universe|stratum|strata|psu|ssu) ?(size|count|n)\b|^n ?h?$|^n \w+ (in|per) |on frame"
)

# The other columns
BACKGROUND = r"\bage|sex|gender|race|ethn|educ|degree|region|income|urban|marital|tenure|size|sector|industry"
AMOUNT = (
    r"\b(age|n|num|number of|count|size|years|income|score|rooms|hours|children|pop\w*|total|amount|sales|revenue"
    r"|employees|enrol+ment|acres|sq\w*|km|miles|density|rate|pct|percent|share|mean|median|minutes|cost|value)\b"
)
GROUPING = r"\b(industry|occupation|group|grp|cat|class|type|r)$|\b(code|region|state|race)\b"
PLACE_OR_TRADE = (
    r"fips|cbsa|puma|zip|post ?code|naics|nace|isco|isic|nuts|geo ?(id|code)|\b(msa|metro|sic|soc|occ|tract|county"
    r"|cnty|municipality|commune|district|area|block|village|school|interviewer|phone|code)\b"
)
EFFORT = r"attempt|\bn?(calls|contacts|reminders|mailings)\b"
BOOKKEEPING = (
    r"^([a-z]num|[a-z]{2,}[^\Waeiou]no|(line|row) ?(num|number|no|names))$|\b(benchmark|weighting)\b"
    r"|(adjustment|raking) factor|^(progress|duration in seconds|location l\w+itude|recipient .*|ip address)$"
)
