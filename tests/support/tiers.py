"""The tests that `make test` leaves out, besides those that are marked `slow` where they stand."""

# The start of a test's id, below tests/.
SLOW = (
    # Campaigns, fuzzing and browsers.
    "faults/",
    "console/test_browser.py",
    "coordinator/test_fuzz.py",
    "coordinator/test_recovery.py",
    # Many processes, or large models.
    "benchmarks/",
    "clearing/test_many_feeders.py",
    "cli/test_services.py",
    "cli/test_tier.py",
    "cli/test_traffic.py",
    "days/test_cluster.py",
    "days/test_rounds.py",
    "deploy/test_manifests.py",
    "deploy/test_prometheus.py",
    "deploy/test_surroundings.py",
    # The manual's pages.
    "cli/test_manual.py",
    "coordinator/test_docs.py",
    "deploy/test_manual.py",
    "files/test_docs.py",
    "test_manual.py::test_a_page_runs",
)
