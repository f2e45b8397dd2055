route:
  receiver: on-call
  # When a gateway fails, its hundred silent sensors make one message.
  group_by: [alertname, kind]
  group_wait: 15s
  group_interval: 1m

receivers:
  # Alerts show in Alertmanager's own page. To be paged, add email_configs, slack_configs,
  # pagerduty_configs or the like here.
  - name: on-call
