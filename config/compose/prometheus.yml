global:
  scrape_interval: 5s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: clustermend
    # One address for each replica, so `--scale worker=3` is scraped too.
    dns_sd_configs:
      - {names: [worker], type: A, port: 9464, refresh_interval: 10s}
      - {names: [console], type: A, port: 8470, refresh_interval: 10s}
