# A server, two workers, their broker and monitoring, on one machine. Ports open on loopback only.
name: unsketch

x-unsketch: &unsketch
  # Each service builds for itself, from one cache.
  build: {context: .., target: cpu}
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  server:
    <<: *unsketch
    command: [serve]
    environment:
      UNSKETCH_API_KEYS: ${UNSKETCH_API_KEYS:-}
      UNSKETCH_JOBS: accept
      UNSKETCH_NATS_URL: nats://broker:4222
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data"]
    depends_on: [broker]
    stop_grace_period: 320s # an accepted request has 300

  worker:
    <<: *unsketch
    command: [worker]
    environment:
      UNSKETCH_NATS_URL: nats://broker:4222
    volumes: ["data:/data"]
    depends_on: [broker]
    deploy: {replicas: 2}

  # The image holds the nats-server that unsketch is tested with.
  broker:
    <<: *unsketch
    entrypoint: [nats-server, --config, /etc/nats/nats.conf]
    volumes: ["queue:/data", "./nats.conf:/etc/nats/nats.conf:ro"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["metrics:/prometheus", "./prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.3.1
    restart: unless-stopped
    environment:
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/unsketch.json
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-admin}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - grafana:/var/lib/grafana
      - ./grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/datasources:/etc/grafana/provisioning/datasources:ro
    depends_on: [prometheus]

volumes:
  data:
  grafana:
  metrics:
  queue:
