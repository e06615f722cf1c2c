global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: unsketch
    # A service's name gives the address of each of its containers.
    dns_sd_configs:
      - {names: [server, worker], type: A, port: 8000}
