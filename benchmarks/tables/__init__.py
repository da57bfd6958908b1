"""One function for each table of docs/benchmarks.md."""
