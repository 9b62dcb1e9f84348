"""Gymnasium environments: a single env, the `BudgetK` wrapper and a native vector env."""
