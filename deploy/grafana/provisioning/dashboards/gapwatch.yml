apiVersion: 1
providers:
  - name: gapwatch
    folder: gapwatch
    type: file
    options:
      path: /etc/grafana/dashboards
