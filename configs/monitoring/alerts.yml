groups:
  - name: spanwatch
    rules:
      - alert: SpanwatchLimitExceeded
        # A larger exceedance has other labels, which makes it a new alert. The two minutes bridge a gateway's restart.
        expr: >-
          last_over_time(spanwatch_largest_exceedance_ratio[2m])
          or on (site, point) last_over_time(spanwatch_recent_exceedances[2m]) > 0
        labels: {severity: critical, subject: structure}
        annotations:
          summary: >-
            {{ $labels.site }}: {{ $labels.point }} went beyond its limit
            {{- if $labels.event }}, to {{ humanizePercentage $value }} of it{{ end }}
      - alert: SpanwatchLimitNotJudged
        expr: sum without (reason) (increase(spanwatch_limit_unjudged_seconds_total[10m])) > 120
        labels: {severity: critical, subject: structure}
        annotations:
          summary: "{{ $labels.site }}: the {{ $labels.quantity }} limit at {{ $labels.point }} could be exceeded unseen"
      - alert: SpanwatchWarningLevelPassed
        expr: last_over_time(spanwatch_recent_warnings[2m]) > 0
        labels: {severity: warning, subject: structure}
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.point }} went beyond its warning level"
      - alert: SpanwatchWeightLimitExceeded
        # A heavier truck has other labels, which makes it a new alert.
        expr: last_over_time(spanwatch_heaviest_overweight_truck_newtons[2m]) / 1000
        labels: {severity: warning, subject: structure}
        annotations:
          summary: '{{ $labels.site }}: a truck of {{ printf "%.0f" $value }} kN, over the weight limit, crossed at {{ $labels.point }}'
      - alert: SpanwatchFrequencyChanged
        expr: spanwatch_mode_changed == 1
        labels: {severity: critical, subject: structure}
        annotations:
          summary: "{{ $labels.site }}: mode {{ $labels.mode }} has a lasting change of frequency"
      - alert: SpanwatchPointInconsistent
        expr: spanwatch_point_inconsistent == 1
        for: 1m
        labels: {severity: critical, subject: structure}
        annotations:
          summary: "{{ $labels.site }}: the sensors contradict each other at {{ $labels.point }}"
      - alert: SpanwatchGatewayDown
        expr: up{job="spanwatch"} == 0
        for: 1m
        labels: {severity: critical, subject: system}
        annotations:
          summary: "The gateway at {{ $labels.instance }} does not answer"
      - alert: SpanwatchNodeOffline
        expr: spanwatch_node_state{state="offline"} == 1
        for: 30s
        labels: {severity: critical, subject: system}
        annotations:
          summary: "{{ $labels.site }}: node {{ $labels.node }} is offline"
      - alert: SpanwatchStoreFailing
        expr: increase(spanwatch_store_failures_total[5m]) > 0
        for: 1m
        labels: {severity: critical, subject: system}
        annotations:
          summary: "The gateway cannot write to its store"
      - alert: SpanwatchSettingsNotTaken
        expr: spanwatch_settings_not_taken == 1
        for: 5m
        labels: {severity: warning, subject: system}
        annotations:
          summary: "The gateway has not taken its changed settings"
      - alert: SpanwatchNodeProblem
        expr: spanwatch_node_problem == 1
        for: 2m
        labels: {severity: warning, subject: system}
        annotations:
          summary: "{{ $labels.site }}: node {{ $labels.node }}: {{ $labels.problem }}"
      - alert: SpanwatchChannelLeftOut
        # The value is the highest code of the channel's recent states, and 8 is `disagrees`.
        expr: >-
          max_over_time(spanwatch_channel_fault[10m])
          and avg_over_time((spanwatch_channel_fault > bool 0)[10m:]) > 0.4
        labels: {severity: warning, subject: system}
        annotations:
          summary: >-
            {{ $labels.site }}: channel {{ $labels.channel }} is left out
            {{- if eq $value 8.0 }}, as it disagrees with the other sensors{{ end }}
      - alert: SpanwatchClockNotSynchronized
        expr: spanwatch_clock_synchronized == 0
        for: 5m
        labels: {severity: warning, subject: system}
        annotations:
          summary: "{{ $labels.site }}: node {{ $labels.node }} does not trust its clock"
      - alert: SpanwatchFallingBehind
        expr: spanwatch_node_latency_seconds > 10
        for: 5m
        labels: {severity: warning, subject: system}
        annotations:
          summary: "{{ $labels.site }}: the samples of node {{ $labels.node }} come late"
      - alert: SpanwatchSpoolFilling
        expr: spanwatch_spool_bytes / spanwatch_spool_capacity_bytes > 0.8
        labels: {severity: warning, subject: system}
        annotations:
          summary: "{{ $labels.site }}: the spool of node {{ $labels.node }} is nearly full"
      - alert: SpanwatchSpoolFailing
        expr: increase(spanwatch_spool_failures_total[30m]) > 0
        labels: {severity: warning, subject: system}
        annotations:
          summary: "{{ $labels.site }}: the disk of node {{ $labels.node }} is full or damaged"
      - alert: SpanwatchBatteryLow
        expr: spanwatch_wireless_battery_flag > 0
        for: 5m
        labels: {severity: warning, subject: system}
        annotations:
          summary: "{{ $labels.site }}: wireless node {{ $labels.address }} needs a battery"
      - alert: SpanwatchSamplingInBursts
        expr: spanwatch_wireless_in_bursts == 1
        labels: {severity: warning, subject: system}
        annotations:
          summary: "{{ $labels.site }}: wireless node {{ $labels.address }} samples in bursts, and misses vehicles"
      - alert: SpanwatchStoreCrowded
        expr: spanwatch_store_crowded == 1
        for: 5m
        labels: {severity: warning, subject: system}
        annotations:
          summary: "Summaries and events crowd the waveforms out of the gateway's store"
      - alert: SpanwatchStoreLogHeld
        expr: spanwatch_store_log_held == 1
        for: 30m
        labels: {severity: warning, subject: system}
        annotations:
          summary: "A program keeps reading the gateway's store, whose log grows meanwhile"
      - alert: SpanwatchAnalysisFailing
        expr: increase(spanwatch_analysis_failures_total[3h]) > 0
        labels: {severity: warning, subject: system}
        annotations:
          summary: "The gateway could not judge a mode's frequency, or sum up a day's trucks"
      - alert: SpanwatchDiskLow
        expr: spanwatch_store_free_bytes < 1e9
        for: 5m
        labels: {severity: warning, subject: system}
        annotations:
          summary: "The gateway's disk has less than 1 GB left"
      - alert: SpanwatchTestAlarm
        expr: spanwatch_test_alarm == 1
        labels: {severity: info, subject: test}
        annotations:
          summary: "Test alarm {{ $labels.id }}: alerts reach you. Nothing is wrong."
