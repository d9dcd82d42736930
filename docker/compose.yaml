# Simulator, receiver and broker:  docker compose -f docker/compose.yaml up --build
# The status page is then at http://127.0.0.1:8080/ and the broker at 127.0.0.1:1883.
name: gvarrx

# Docker's default keeps a log for ever.
x-logging: &logging
  driver: local

x-gvarrx: &gvarrx
  logging: *logging
  build:
    context: ..
    dockerfile: docker/Dockerfile
  restart: unless-stopped

services:
  simulator:
    <<: *gvarrx
    command: ["gvarsim", "serve", "--host", "0.0.0.0", "--port", "5004", "--format", "soft", "--es-n0", "7"]
    healthcheck:
      disable: true

  receiver:
    <<: *gvarrx
    command: ["gvarrx", "run", "--config", "/etc/gvarrx/station.toml"]
    depends_on: [simulator, broker]
    stop_grace_period: 30s
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./station.toml:/etc/gvarrx/station.toml:ro
      - data:/data

  broker:
    image: eclipse-mosquitto:2
    logging: *logging
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro

volumes:
  data:
