"""Running a model, and hearing what it says about modes and about nodes that stick."""

import warnings

import gibbsgraph as gg

KINDS = {
    "restart": "started again",
    "leap out": "Leaps to the better mode",
    "trapped": "mode of far less weight",
    "modes": "shares do not show the modes' weights",
    "leaps": "Every chain leaps",
    "stuck": "stuck at different values",
    "frozen": "never moved",
    "labels": "label switching",
}


def sort_out(texts):
    return {kind: text for kind, phrase in KINDS.items() for text in texts if phrase in text}


def told(model, draws=500, **settings):
    """The fit, and its warnings by kind. Those of R-hat and ESS are left out."""
    sampler = model.compile() if isinstance(model, gg.Model) else model
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = sampler.sample(draws, **{"warmup": 400, "seed": 1, "progress": False} | settings)
    for each in caught:
        if sort_out([str(each.message)]).keys() - {"restart", "leap out"}:
            assert each.category is gg.ConvergenceWarning
    return fit, sort_out([str(each.message) for each in caught])
