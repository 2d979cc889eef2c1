"""Port a gvcm.cat script line by line, then move on to the native call.

Each step stands below the R that it replaces.
"""

import gvcmcat
from gvcmcat.compat import cat_control, gvcm_cat, predict, translate

data = gvcmcat.datasets.load_unemployment()

# f <- rate ~ v(1, state, n="L0") + time
# m <- gvcm.cat(f, data, Gamma(), tuning=list(lambda=0.1), control=cat_control(gama=36))
formula = 'rate ~ v(1, state, n="L0") + time'
options = {"tuning": {"lambda": 0.1}, "control": cat_control(gama=36)}
m = gvcm_cat(formula, data, "Gamma", **options)

# summary(m)
print(m.summary())

# predict(m, data[1:3, ], type="response")
print(predict(m, data[:3], type="response").round(2), end="\n\n")

print("The nearest native call:")
print(translate(formula, data, "Gamma", **options), end="\n\n")

# That call without method="lqa": the solver is exact, and nothing is rounded.
res = gvcmcat.fit(
    "rate ~ vc(1, by=state) + time",
    data,
    family="gamma",
    penalty="l0",
    balance=False,
    gamma=36,
    lam=0.1,
)
print(res.summary())
