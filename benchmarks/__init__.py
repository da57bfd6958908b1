"""Speed, size and accuracy, side by side in one run: `python -m benchmarks --help`."""
