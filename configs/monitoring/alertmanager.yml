# Alerts on the structure go to its engineer, and those on the system to whoever is on call.
# Put your own integrations under the receivers; as they stand, they notify no one.
route:
  receiver: on-call
  group_by: [alertname, site] # nodes that fall together make one message
  group_wait: 30s
  repeat_interval: 12h
  routes:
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
