apiVersion: 1
providers:
  - name: clustermend
    type: file
    options: {path: /etc/dashboards}
