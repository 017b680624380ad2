# Three NATS nodes, two workers, and one each of the other roles. See docs/reference/server.md.
name: kinelive

x-environment: &environment
  KINELIVE_NATS: nats://nats1:4222,nats2:4222,nats3:4222
  KINELIVE_NATS_PASSWORD: ${KINELIVE_NATS_PASSWORD:?choose a password, in .env}

x-passwords: &passwords
  KINELIVE_OPERATOR_PASSWORD: ${KINELIVE_OPERATOR_PASSWORD:?choose a password, in .env}
  KINELIVE_SENSOR_PASSWORD: ${KINELIVE_SENSOR_PASSWORD:?choose a password, in .env}

x-health: &health
  interval: 10s
  timeout: 10s
  start_period: 60s

x-service: &service
  build: .
  init: true
  restart: unless-stopped
  environment: *environment

x-broker: &broker
  <<: *service
  environment:
    <<: [*environment, *passwords]
  healthcheck:
    <<: *health
    test: [CMD, kinelive, run, broker, --check]

x-worker: &worker
  <<: *service
  command: [run, worker]
  healthcheck:
    <<: *health
    test: [CMD, kinelive, run, worker, --check]

services:
  nats1:
    <<: *broker
    command: [run, broker, --lan, --name, nats1, --data-dir, /data]
    ports: ["1883:1883"]
    volumes: ["nats1:/data"]
  nats2:
    <<: *broker
    command: [run, broker, --lan, --name, nats2, --data-dir, /data]
    ports: ["1884:1883"]
    volumes: ["nats2:/data"]
  nats3:
    <<: *broker
    command: [run, broker, --lan, --name, nats3, --data-dir, /data]
    ports: ["1885:1883"]
    volumes: ["nats3:/data"]
  worker1: *worker
  worker2: *worker
  router:
    <<: *service
    command: [run, router]
    healthcheck:
      <<: *health
      test: [CMD, kinelive, run, router, --check]
  recorder:
    <<: *service
    command: [run, recorder, --data-dir, /data]
    volumes: ["recordings:/data"]
    healthcheck:
      <<: *health
      test: [CMD, kinelive, run, recorder, --check]
  dashboard:
    <<: *service
    command: [run, dashboard, --lan, --data-dir, /data]
    environment:
      <<: [*environment, *passwords]
    ports: ["5006:5006"]
    volumes: ["recordings:/data"]
    healthcheck:
      <<: *health
      test: [CMD, kinelive, run, dashboard, --check]
  bluetooth: # on a Linux host with BlueZ: docker compose --profile bluetooth up
    <<: *service
    profiles: [bluetooth]
    command: [run, bluetooth, --data-dir, /data]
    volumes: ["bluetooth:/data", "/run/dbus:/run/dbus"]
    healthcheck:
      <<: *health
      test: [CMD, kinelive, run, bluetooth, --check]
  demo:
    <<: *service
    profiles: [demo]
    command: [run, simulator, --lan]
    environment:
      <<: [*environment, *passwords]
      KINELIVE_BROKER: mqtt://nats1:1883
    depends_on:
      nats1:
        condition: service_healthy

volumes:
  nats1:
  nats2:
  nats3:
  recordings:
  bluetooth:
