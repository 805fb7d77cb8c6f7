"""The clients' methods, written out so that editors and `help()` can show them.

`make generate` writes `blocking.py` and `awaitable.py` from the functions in `operations/`.
"""
