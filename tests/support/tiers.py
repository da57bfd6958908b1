"""The tests that `make test` leaves out, besides those that are marked `slow` where they stand.

Each entry is the start of a test's id, below tests/.
"""

SLOW = (
    # Campaigns, fuzzing and browsers.
    "faults/",
    "agent/test_access.py::test_schemathesis",
    "console/test_agent_page.py::test_the_page_follows_the_rounds_in_a_browser",
    "console/test_browser.py",
    "console/test_timeline.py::test_planning_an_outage_in_a_browser",
    "console/test_reports.py",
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
    "ecosystems/test_round.py::test_simbench_and_cigre",
    # The manual's pages.
    "cli/test_manual.py",
    "coordinator/test_docs.py",
    "deploy/test_manual.py",
    "files/test_docs.py",
    "test_manual.py::test_a_page_runs",
)

# Comparisons in which another tool takes seconds for each case. `make test` runs only the first case of each.
SAMPLED = (
    "ecosystems/test_days.py::test_a_random_pypsa_day",
    "ecosystems/test_pandapower.py::test_a_published",
    "ecosystems/test_pandapower.py::test_a_random_net",
    "ecosystems/test_pypsa.py::test_a_random_network",
)
# These start first, so that no worker is left alone with one of them at the end.
LONGEST = (
    "test_manual.py",
    "simulation/",
    "released/",
    "round/",
    "operation/",
    "faults/",
    "ecosystems/",
)
