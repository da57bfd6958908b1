"""The processes that put a coordinator under load. Each reads its orders as a line of JSON."""
