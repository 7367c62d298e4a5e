# promtool test rules alerts.test.yml
# Each series is well for 10 minutes, and then is not.
rule_files: [alerts.yml]
evaluation_interval: 15s
tests:
  - interval: 15s
    input_series:
      - {series: 'spanwatch_recent_exceedances{site="s", point="p"}', values: _x41 1+0x8}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchLimitExceeded}
      - eval_time: 12m
        alertname: SpanwatchLimitExceeded
        exp_alerts:
          - exp_labels: {site: "s", point: "p", severity: "critical", subject: "structure"}
            exp_annotations: {summary: "s: p went beyond its limit"}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_heaviest_overweight_truck_newtons{site="s", point="p", event="a"}', values: _x41 512300+0x8 stale}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchWeightLimitExceeded}
      - eval_time: 12m
        alertname: SpanwatchWeightLimitExceeded
        exp_alerts:
          - exp_labels: {site: s, point: p, event: a, severity: warning, subject: structure}
            exp_annotations: {summary: "s: a truck of 512 kN, over the weight limit, crossed at p"}
      - {eval_time: 12m, alertname: SpanwatchLimitExceeded}
      - {eval_time: 18m, alertname: SpanwatchWeightLimitExceeded}
  # The gateway restarts in the twelfth minute, and a larger exceedance follows.
  - interval: 15s
    input_series:
      - {series: 'spanwatch_recent_exceedances{site="s", point="p"}', values: _x41 1+0x3 stale _x3 1+0x40}
      - series: 'spanwatch_largest_exceedance_ratio{site="s", point="p", quantity="moment", event="a", percent="100"}'
        values: _x41 1.05+0x3 stale _x3 1.05+0x7 stale
      - series: 'spanwatch_largest_exceedance_ratio{site="s", point="p", quantity="moment", event="b", percent="150"}'
        values: _x57 1.5+0x30
    alert_rule_test:
      - eval_time: 12m
        alertname: SpanwatchLimitExceeded
        exp_alerts:
          - exp_labels: {site: s, point: p, quantity: moment, event: a, percent: "100", severity: critical, subject: structure}
            exp_annotations: {summary: "s: p went beyond its limit, to 105% of it"}
      - eval_time: 18m
        alertname: SpanwatchLimitExceeded
        exp_alerts:
          - exp_labels: {site: s, point: p, quantity: moment, event: b, percent: "150", severity: critical, subject: structure}
            exp_annotations: {summary: "s: p went beyond its limit, to 150% of it"}
  # Half a minute of warming up is no alert. Gauges that are dead for half of the time are one.
  - interval: 15s
    input_series:
      - series: 'spanwatch_limit_unjudged_seconds_total{site="s", point="p", quantity="displacement", reason="warming"}'
        values: 0 15 30+0x120
      - series: 'spanwatch_limit_unjudged_seconds_total{site="s", point="p", quantity="displacement", reason="dynamic-only"}'
        values: 0+0x40 7.5+7.5x31 240+0x50
    alert_rule_test:
      - {eval_time: 1m, alertname: SpanwatchLimitNotJudged}
      - {eval_time: 10m, alertname: SpanwatchLimitNotJudged}
      - eval_time: 18m
        alertname: SpanwatchLimitNotJudged
        exp_alerts:
          - exp_labels: {site: "s", point: "p", quantity: "displacement", severity: "critical", subject: "structure"}
            exp_annotations: {summary: "s: the displacement limit at p could be exceeded unseen"}
      - {eval_time: 28m, alertname: SpanwatchLimitNotJudged}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_recent_warnings{site="s", point="p"}', values: _x41 1+0x8}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchWarningLevelPassed}
      - {eval_time: 12m, alertname: SpanwatchLimitExceeded}
      - eval_time: 12m
        alertname: SpanwatchWarningLevelPassed
        exp_alerts:
          - exp_labels: {site: "s", point: "p", severity: "warning", subject: "structure"}
            exp_annotations: {summary: "s: p went beyond its warning level"}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_mode_changed{site="s", node="n", mode="1"}', values: _x41 1+0x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchFrequencyChanged}
      - eval_time: 18m
        alertname: SpanwatchFrequencyChanged
        exp_alerts:
          - exp_labels: {site: "s", node: "n", mode: "1", severity: "critical", subject: "structure"}
            exp_annotations: {summary: "s: mode 1 has a lasting change of frequency"}
  - interval: 15s
    input_series:
      - {series: 'up{job="spanwatch", instance="g"}', values: 1+0x40 0+0x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchGatewayDown}
      - eval_time: 18m
        alertname: SpanwatchGatewayDown
        exp_alerts:
          - exp_labels: {job: "spanwatch", instance: "g", severity: "critical", subject: "system"}
            exp_annotations: {summary: "The gateway at g does not answer"}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_node_state{site="s", node="n", state="offline"}', values: 0+0x40 1+0x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchNodeOffline}
      - eval_time: 18m
        alertname: SpanwatchNodeOffline
        exp_alerts:
          - exp_labels: {site: "s", node: "n", state: "offline", severity: "critical", subject: "system"}
            exp_annotations: {summary: "s: node n is offline"}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_store_failures_total', values: 0+0x40 1+1x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchStoreFailing}
      - eval_time: 18m
        alertname: SpanwatchStoreFailing
        exp_alerts:
          - exp_labels: {severity: "critical", subject: "system"}
            exp_annotations: {summary: "The gateway cannot write to its store"}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_settings_not_taken', values: 0+0x40 1+0x40}
    alert_rule_test:
      - {eval_time: 12m, alertname: SpanwatchSettingsNotTaken}
      - eval_time: 18m
        alertname: SpanwatchSettingsNotTaken
        exp_alerts:
          - exp_labels: {severity: "warning", subject: "system"}
            exp_annotations: {summary: "The gateway has not taken its changed settings"}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_node_problem{site="s", node="n", problem="wrong clock"}', values: 0+0x40 1+0x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchNodeProblem}
      - eval_time: 18m
        alertname: SpanwatchNodeProblem
        exp_alerts:
          - exp_labels: {site: "s", node: "n", problem: "wrong clock", severity: "warning", subject: "system"}
            exp_annotations: {summary: "s: node n: wrong clock"}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_channel_fault{site="s", node="n", channel="a1"}', values: 0+0x40 5+0x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchChannelLeftOut}
      - eval_time: 18m
        alertname: SpanwatchChannelLeftOut
        exp_alerts:
          - exp_labels: {site: "s", node: "n", channel: "a1", severity: "warning", subject: "system"}
            exp_annotations: {summary: "s: channel a1 is left out"}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_channel_fault{site="s", node="n", channel="s2"}', values: 0+0x40 8+0x40 0+0x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchChannelLeftOut}
      - eval_time: 18m
        alertname: SpanwatchChannelLeftOut
        exp_alerts:
          - exp_labels: {site: "s", node: "n", channel: "s2", severity: "warning", subject: "system"}
            exp_annotations: {summary: "s: channel s2 is left out, as it disagrees with the other sensors"}
      - {eval_time: 28m, alertname: SpanwatchChannelLeftOut}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_point_inconsistent{site="s", node="n", point="p"}', values: 0+0x40 1+0x40 0+0x8}
      - {series: 'spanwatch_point_inconsistent{site="s", node="n", point="q"}', values: 0+0x90}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchPointInconsistent}
      - eval_time: 12m
        alertname: SpanwatchPointInconsistent
        exp_alerts:
          - exp_labels: {site: "s", node: "n", point: "p", severity: "critical", subject: "structure"}
            exp_annotations: {summary: "s: the sensors contradict each other at p"}
      - {eval_time: 21m, alertname: SpanwatchPointInconsistent}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_clock_synchronized{site="s", node="n"}', values: 1+0x40 0+0x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchClockNotSynchronized}
      - eval_time: 18m
        alertname: SpanwatchClockNotSynchronized
        exp_alerts:
          - exp_labels: {site: "s", node: "n", severity: "warning", subject: "system"}
            exp_annotations: {summary: "s: node n does not trust its clock"}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_node_latency_seconds{site="s", node="n"}', values: 1+0x40 30+0x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchFallingBehind}
      - eval_time: 18m
        alertname: SpanwatchFallingBehind
        exp_alerts:
          - exp_labels: {site: "s", node: "n", severity: "warning", subject: "system"}
            exp_annotations: {summary: "s: the samples of node n come late"}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_spool_bytes{site="s", node="n"}', values: 10+0x40 90+0x40}
      - {series: 'spanwatch_spool_capacity_bytes{site="s", node="n"}', values: 100+0x81}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchSpoolFilling}
      - eval_time: 18m
        alertname: SpanwatchSpoolFilling
        exp_alerts:
          - exp_labels: {site: "s", node: "n", severity: "warning", subject: "system"}
            exp_annotations: {summary: "s: the spool of node n is nearly full"}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_spool_failures_total{site="s", node="n"}', values: 0+0x40 1+0x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchSpoolFailing}
      - eval_time: 18m
        alertname: SpanwatchSpoolFailing
        exp_alerts:
          - exp_labels: {site: "s", node: "n", severity: "warning", subject: "system"}
            exp_annotations: {summary: "s: the disk of node n is full or damaged"}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_wireless_battery_flag{site="s", node="n", address="101"}', values: 0+0x40 1+0x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchBatteryLow}
      - eval_time: 18m
        alertname: SpanwatchBatteryLow
        exp_alerts:
          - exp_labels: {site: "s", node: "n", address: "101", severity: "warning", subject: "system"}
            exp_annotations: {summary: "s: wireless node 101 needs a battery"}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_wireless_in_bursts{site="s", node="n", address="101"}', values: 0+0x40 1+0x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchSamplingInBursts}
      - eval_time: 12m
        alertname: SpanwatchSamplingInBursts
        exp_alerts:
          - exp_labels: {site: "s", node: "n", address: "101", severity: "warning", subject: "system"}
            exp_annotations: {summary: "s: wireless node 101 samples in bursts, and misses vehicles"}
  - interval: 1m
    input_series:
      - {series: 'spanwatch_store_crowded', values: 0+0x10 1+0x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchStoreCrowded}
      - eval_time: 18m
        alertname: SpanwatchStoreCrowded
        exp_alerts:
          - exp_labels: {severity: "warning", subject: "system"}
            exp_annotations: {summary: "Summaries and events crowd the waveforms out of the gateway's store"}
  - interval: 1m
    input_series:
      - {series: 'spanwatch_store_log_held', values: 0+0x10 1+0x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchStoreLogHeld}
      - eval_time: 45m
        alertname: SpanwatchStoreLogHeld
        exp_alerts:
          - exp_labels: {severity: "warning", subject: "system"}
            exp_annotations: {summary: "A program keeps reading the gateway's store, whose log grows meanwhile"}
  - interval: 1m
    input_series:
      - {series: 'spanwatch_analysis_failures_total', values: 0+0x10 1+0x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchAnalysisFailing}
      - eval_time: 18m
        alertname: SpanwatchAnalysisFailing
        exp_alerts:
          - exp_labels: {severity: "warning", subject: "system"}
            exp_annotations: {summary: "The gateway could not judge a mode's frequency, or sum up a day's trucks"}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_store_free_bytes', values: 5000000000+0x40 5000+0x40}
    alert_rule_test:
      - {eval_time: 10m, alertname: SpanwatchDiskLow}
      - eval_time: 18m
        alertname: SpanwatchDiskLow
        exp_alerts:
          - exp_labels: {severity: "warning", subject: "system"}
            exp_annotations: {summary: "The gateway's disk has less than 1 GB left"}
  - interval: 15s
    input_series:
      - {series: 'spanwatch_test_alarm{id="a"}', values: _x40 1+0x12 stale}
    alert_rule_test:
      - {eval_time: 9m, alertname: SpanwatchTestAlarm}
      - eval_time: 10m
        alertname: SpanwatchTestAlarm
        exp_alerts:
          - exp_labels: {id: a, severity: info, subject: test}
            exp_annotations: {summary: "Test alarm a: alerts reach you. Nothing is wrong."}
      - {eval_time: 14m, alertname: SpanwatchTestAlarm}
