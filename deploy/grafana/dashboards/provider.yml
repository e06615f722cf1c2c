apiVersion: 1
providers:
  - name: unsketch
    type: file
    options: {path: /etc/grafana/provisioning/dashboards}
