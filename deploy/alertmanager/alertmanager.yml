# Routes the alerts of deploy/prometheus/rules.yml, which are about the service's health.
# Alerts about flights are sent by `stream-igmm notify`.
route:
  receiver: platform
  group_by: [alertname]
  group_wait: 30s
  repeat_interval: 12h
  routes:
    - receiver: on-call
      matchers: ['severity="critical"']
      repeat_interval: 1h
    - receiver: analysts
      matchers: ['severity="info"']
      repeat_interval: 7d

# These send nothing until you give them an integration, such as email_configs, slack_configs or
# pagerduty_configs. Until then, alerts are only shown on Alertmanager's own page.
receivers:
  - name: on-call
  - name: platform
  - name: analysts
