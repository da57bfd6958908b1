from datetime import UTC, datetime

import pytest

from gridseam_agent.clock import Clock

TRUE_S = 1_900_000_000.0


class Host:
    def __init__(self, error_s=0.0):
        self.passed_s, self.error_s, self.boot = 0.0, error_s, "first"

    def clock(self):
        return Clock(
            lambda: TRUE_S + self.passed_s + self.error_s,
            lambda: self.passed_s,
            lambda: (self.boot, self.passed_s),
        )

    def synchronised(self):
        clock = self.clock()
        clock.observe(datetime.fromtimestamp(TRUE_S + self.passed_s, UTC), self.passed_s, self.passed_s)
        return clock


def seconds(clock):
    return clock.now().timestamp() - TRUE_S


def test_setting_the_hosts_clock_does_not_move_the_agents():
    host = Host()
    clock = host.synchronised()
    assert clock.problem is None
    host.passed_s, host.error_s = 5, 600
    assert seconds(clock) == 5
    assert "600 s ahead of" in clock.problem


@pytest.mark.parametrize("error_s", [600, -600, 0])
def test_a_restart_counts_on_by_the_uptime(error_s):
    host = Host()
    reading = host.synchronised().reading()
    host.passed_s, host.error_s = 20, error_s
    clock = host.clock()
    assert clock.reading() is None
    clock.resume(reading)
    assert (seconds(clock), clock.offset_s) == (20, -error_s)


@pytest.mark.parametrize(("error_s", "expected_s"), [(300, 20), (-TRUE_S, 0)])
def test_after_a_reboot_the_known_offset_applies_and_time_never_runs_backwards(error_s, expected_s):
    host = Host(error_s=300)
    reading = host.synchronised().reading()
    host.passed_s, host.error_s, host.boot = 20, error_s, "second"
    clock = host.clock()
    clock.resume(reading)
    assert seconds(clock) == expected_s
    assert clock.reading() is None, "a guess is not handed on as known"
