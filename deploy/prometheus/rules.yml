# Example alerts, for scrape jobs named gridseam-coordinator and gridseam-agent.
# Every replica of a coordinator gives the same figures: hence `max`.
groups:
  - name: gridseam-coordinator
    rules:
      # Acknowledgements arrive one by one, so an imbalance of a moment is normal.
      - alert: GridseamCritical
        expr: max by (kind) (gridseam_alarms{severity="critical"}) > 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.kind }}: power is out of balance or over a limit, or may be. See `gridseam admin alarms`."
      - alert: GridseamWarning
        expr: max by (kind) (gridseam_alarms{severity="warning"}) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.kind }}: see `gridseam admin alarms`."
      # A coordinator that is down, or has lost its database, raises no alarm of its own.
      - alert: GridseamCoordinatorSilent
        expr: absent(up{job="gridseam-coordinator"} == 1)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: No coordinator answers, so nothing watches the balance.

  - name: gridseam-agent
    rules:
      - alert: GridseamAgentAiling
        expr: gridseam_agent_ailing == 1
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has trouble with its {{ $labels.ailment }}: see its page."
      - alert: GridseamAgentSilent
        expr: up{job="gridseam-agent"} == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
