"""Minimise loss plus penalty at one lambda. Each solver calls the next:

``prox_newton`` replaces the loss by a quadratic model, ``lla`` a concave penalty by a
weighted L1 penalty, and ``groups`` a group norm by its Taylor expansion. ``active_set``
solves the fused lasso that is left, and ``kkt`` checks its solution. ``lqa`` stands
apart: it is the iteration of the R package.
"""

__all__: list[str] = []
