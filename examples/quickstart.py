"""Which occupations, ages and sectors pay alike? US wages in May 1985."""

import gvcmcat

wages = gvcmcat.datasets.load_cps1985()
res = gvcmcat.fit(
    "np.log(wage) ~ nom(occupation) + ord(age, bins=8) + vc(education, by=sector)"
    " + nom(ethnicity) + gender",
    wages,
)
print(res.summary())
