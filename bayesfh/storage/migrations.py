"""From each earlier format of the saved fit to the current one."""

from dataclasses import replace

from bayesfh.data.prepared import ModelData
from bayesfh.storage.saved_fit import SavedFit

_NORMAL_EFFECT = {"name": "normal", "own": False, "settings": {}, "text": "normal"}


def migrate_header(saved: SavedFit) -> SavedFit:
    """The first step, which is enough to set the model up again."""
    if saved.format < 2:  # which knew only normal effects, and no PyMC model of a user's
        saved = replace(
            saved, header=saved.header | {"effects": [_NORMAL_EFFECT], "extension": None}
        )
    options = saved.header.get("options", {})
    if saved.format < 3 and "sampling" in options:  # which modelled no variances
        # The arcsine's were then 1/(4n) whenever there were sample sizes.
        is_arcsine = options["transform"] == "arcsine" and not saved.header["own_transform"]
        from_sizes = is_arcsine and options["sampling"] == "transformed" and bool(options["n"])
        options = options | {"variances": "known", "arcsine_from_sizes": from_sizes}
        saved = replace(saved, header=saved.header | {"options": options})
    if saved.format < 4:  # which had no census context, weighted posterior or checks at fitting
        added = {"context": None, "weighted": False, "checks": None}
        saved = replace(saved, header=saved.header | added)
    if saved.format < 6:  # which refused fewer formulas and columns
        options = saved.header.get("options", {}) | {"early_rules": True}
        saved = replace(saved, header=saved.header | {"options": options})
    if saved.format < 7 and "run" in saved.header:  # which took no sums for large areas
        run = saved.header["run"] | {"simulates_every_unit": True}
        saved = replace(saved, header=saved.header | {"run": run})
    if saved.format < 8:  # which knew of the design only the weights, and no counts of the census
        options = dict(saved.header.get("options", {}))
        if "weights" in options:
            options["survey"] = {"weights": options.pop("weights")}
        saved = replace(saved, header=saved.header | {"options": options, "direct": {}})
    if saved.format < 9:  # which modelled no selection, and checked no prediction
        options = saved.header.get("options", {}) | {"early_design": True}
        saved = replace(saved, header=saved.header | {"options": options, "doubts": []})
    return saved


def migrate_values(saved: SavedFit, data: ModelData) -> SavedFit:
    """The second step, which needs the prepared data."""
    values = dict(saved.values)
    if saved.format < 2 and "latent" in values:
        # Format 1 held the effects at unit level, but θ = x'β + u at area level.
        effects = values.pop("latent")
        if saved.header["kind"] == "AreaPosterior":
            effects = effects - values["beta"] @ data.x_observed.T
        values["effects"] = {"u": effects}
    return replace(saved, values=values)
