"""What the releases had wrong. docs/upgrading.md explains each."""

CALLS = {
    "a3a4c47": {"bayesfh.FayHerriot": ["sampling has another default"]},
    "dad564c": {},
}

COLUMNS_IN_0_2 = {
    "area family box-cox": ["EB/flag"],  # λ is below 0, so there is no mean to publish
    "direct": ["all/n_eff"],  # it left out the sampling fraction where the variance could not say
    "populations": [
        *("relative line/direct", "relative line/direct_se"),  # the line was unweighted
        # In one draw, rounding made the median school poor: 552 of 1,103, where 551 is right.
        *("relative line/se", "relative line/cv", "relative line/mcse"),
        "by/flag",  # a low rate with a narrow interval was suppressed
    ],
    "saved area-original": ["details/censored"],  # shares near 1e-6 had only one digit
}
FILLED_IN_0_2 = ("/direct", "/direct_se")  # 0.1 left some of their values missing
CHECKS_ADDED_IN_0_2 = ["unequal spread", "varying slopes", "clustering"]

SINCE_LATEST = {}
"""By program, a function that gives the right values of its corrected columns."""


def since_latest(name, released):
    right = SINCE_LATEST[name]() if name in SINCE_LATEST else {}
    return {column: right.get(column, values) for column, values in released.items()}
