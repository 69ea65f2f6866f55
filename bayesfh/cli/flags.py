"""The library's messages name Python's arguments. At the command line they name the flags."""

import re
from collections.abc import Collection

_PHRASES = {
    'missing="drop"': "--drop-missing",
    "value_labels=False": "--no-value-labels",
    "keep_observed=False": "--no-keep-observed",
    "shrink=False": "--no-shrink",
    "counts=False": "--no-counts",
    "weighted=False": "--unweighted",
    "mse=None": "--mse none",
    "spatial=None": "--spatial none",
    "cv_percent=": "--cv-percent or --cv-fraction",
    "counts= or weights=": "--counts or --population-weights",
    "predict(census, by=...)": "--by",
    "with fit()": "with --engine nuts",
    "Use fit()": "Use --engine nuts",
    "Give FayHerriot n= too": "Fit with --formula, or with fh and its n",
    "Try other families with bf.compare_transforms": "Try another --transform",
    "limits are for, with indicator=": "limits are for, with --flag-indicator",
    "as in width=(0.1, 0.2)": "as in --flag-width 0.1 0.2",
    "tune and draws": "--tune and --draws",
    "Raise draws": "Raise --draws",
    "target_accept": "--target-accept",
}
_OTHER_NAMES = {
    "census": "--population",
    "client": "--scheduler",
    "covariate_variances": "--covariate-variance",
    "indicator": "--benchmark-indicator",
    "missing_marks": "--missing-mark",
    "skip": "--skip-rows",
}
_CALL = re.compile(r"\b(?:bf\.read\(\.\.\., |fit\()(\w+=(?:[^()]|\([^()]*\))*)\)")
_ARGUMENT = re.compile(
    r"""(?<![\w'"-])(?P<name>[a-z_]+)=(?P<value>"[^"]*"|'[^']*'|\([^()]*\)|True|-?\d+(?:\.\d+)?)?"""
)


def in_flags(message: str, flags: Collection[str]) -> str:
    """`flags` are those that the command has."""
    for phrase, replacement in _PHRASES.items():
        if set(re.findall(r"--[\w-]+", replacement)) <= set(flags):
            message = re.sub(
                re.escape(phrase) + ("=?" if phrase[-1].isalpha() else ""), replacement, message
            )
    message = _CALL.sub(lambda call: call[1], message)
    message = re.sub(r"bf\.read\(\.\.\., (--[\w-]+)\)|fit\((--[\w-]+)\)", r"\1\2", message)

    def spelled(argument: re.Match[str]) -> str:
        name, value = argument["name"], argument["value"]
        flag = _OTHER_NAMES.get(name, "--" + name.replace("_", "-"))
        if flag not in flags:
            return argument[0]
        if value in (None, "True"):
            return flag
        if value.startswith("("):
            return f"{flag} {re.sub(r'[()\",]', '', value)}"
        return f"{flag} {value[1:-1] if re.fullmatch(r'.[A-Za-z][\w-]*.', value) else value}"

    return _ARGUMENT.sub(spelled, message)
