"""Benchmarks: `make bench`, or `make bench ARGS="NAME ..."` for some of them."""
