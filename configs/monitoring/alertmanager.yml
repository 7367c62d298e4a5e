# Alerts on the structure go to its engineer, and those on the system to whoever is on call.
# A receiver with nothing under it notifies no one. `spanwatch setup gateway` fills in --email and --webhook.
route:
  receiver: on-call
  group_by: [alertname, site] # nodes that fall together make one message
  group_wait: 30s
  repeat_interval: 12h
  routes:
    # `spanwatch test-alarm` tries both receivers, each time anew.
    - {matchers: ['subject="test"'], receiver: on-call, group_by: [alertname, id], group_wait: 0s, continue: true}
    - {matchers: ['subject="test"'], receiver: engineer, group_by: [alertname, id], group_wait: 0s}
    - matchers: ['subject="structure"']
      receiver: engineer
      group_wait: 0s
      group_interval: 15s # a larger exceedance, or one at another point, waits no longer than this

inhibit_rules:
  - source_matchers: ['alertname="SpanwatchNodeOffline"']
    target_matchers: ['subject="system"', 'severity="warning"']
    equal: [site, node]

receivers:
  - name: on-call
  - name: engineer
