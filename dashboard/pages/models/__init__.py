"""The Models pages: the candidates, and what each has estimated and left unexplained."""
