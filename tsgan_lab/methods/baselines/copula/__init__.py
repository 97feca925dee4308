"""The second half of a forecast: how the steps, columns and members of its paths move together.

A copula draws normal scores z [draw, instance, step], each of which is N(0, 1). The Gaussian one
correlates white noise in three stages:

    η[member] = √(1 − a) · own noise + √a · noise that members share       members.py
    ε = M η, correlated across columns, and still white within each        columns.py
    z[column] = L ε[column], where L Lᵀ is the correlation of the leads    leads.py

`gaussian.py` has the contract and joins the stages. All are fitted to the marginals' out-of-sample
errors (`residuals.py`).
"""
