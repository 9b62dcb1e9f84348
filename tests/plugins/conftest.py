from installing import install  # noqa: F401
