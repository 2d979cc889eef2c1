"""What did insulation change in a house's gas use? (Gertheiss and Tutz 2012)

Level, slope and curvature may each differ before and after. The curvature does not.
"""

import gvcmcat

res = gvcmcat.fit(
    "gas ~ vc(1, by=insul) + vc(temp, by=insul) + vc(temp**2, by=insul)",
    gvcmcat.datasets.load_whiteside(),
    criterion="gcv",
)
print(res.summary())
