"""Small seeded problems with a yes/no or a survival outcome, and their pooled fits."""

import numpy as np
import pandas as pd

TRUTH = {"x03": 0.9, "x17": -0.7, "x31": 0.6}

FLAGS = {
    "linear": {},
    "logistic": {"family": "logistic"},
    "cox": {"family": "cox", "event": "event"},
}


def with_outcome(frame, predictor, family, random):
    """The frame with the columns y, and for cox also event, drawn from the linear predictor."""
    size = len(frame)
    if family == "linear":
        return frame.assign(y=predictor + random.standard_normal(size))
    if family == "logistic":
        return frame.assign(y=(predictor > random.logistic(size=size)).astype(int))
    times, ends = random.exponential(np.exp(-predictor)), random.exponential(1.5, size)
    return frame.assign(y=np.minimum(times, ends), event=(times <= ends).astype(int))


def draw_frames(family, rows=(180, 220, 260), columns=40, seed=0, truth=TRUTH):
    """Sites a, b, c… whose intercepts and means differ a little."""
    random = np.random.default_rng(seed)
    names = [f"x{index:02}" for index in range(columns)]
    frames = {}
    for number, count in enumerate(rows):
        X = random.standard_normal((count, columns)) + 0.1 * (number % 3)
        frame = pd.DataFrame(X, columns=names)
        predictor = frame[list(truth)].to_numpy() @ list(truth.values()) - 0.2 * (number % 3)
        frames[chr(ord("a") + number)] = with_outcome(frame, predictor, family, random)
    return frames


def stacked_fit(frames, names, family, shared=False):
    """statsmodels on all rows, with an intercept or a stratum for each site.

    Returns the values, the standard errors and the intercepts.
    """
    import statsmodels.api as sm

    rows = pd.concat(frames, names=["site"]).reset_index(level="site").reset_index(drop=True)
    X = rows[list(names)].astype(float)
    if family == "cox":
        model = sm.PHReg(rows["y"], X, status=rows["event"], strata=rows["site"], ties="efron")
        fitted = model.fit()
    else:
        intercepts = pd.get_dummies(np.zeros(len(X)) if shared else rows["site"]).astype(float)
        design = np.column_stack([X, intercepts])
        if family == "linear":
            fitted = sm.OLS(rows["y"], design).fit()
        else:
            fitted = sm.GLM(rows["y"], design, sm.families.Binomial()).fit(tol=1e-12)
    values, errors = np.asarray(fitted.params), np.asarray(fitted.bse)
    return (
        dict(zip(names, values, strict=False)),
        dict(zip(names, errors, strict=False)),
        values[len(names) :],
    )
