"""Formula terms.

`gvcmcat.fit` knows every term by name. Import `nom`, `ord` and `vc` from here only
to use them in plain ``patsy.dmatrix``, where they give the unpenalised columns.
"""

from gvcmcat.terms.transforms import nom, ord, vc

__all__ = ["nom", "ord", "vc"]
