"""desim against its papers, independent programs and real recordings. `python -m validation` runs it."""
