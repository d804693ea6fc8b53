# A lab: three members on Redis with Sentinel, and simulated peers. See docs/operations.md.
name: kedge

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # With these, Docker itself answers for a stopped container's name. A slow answer from outside would
  # stall Sentinel just when it has to fail over.
  dns_opt: ["ndots:1"]
  dns_search: .

x-build: &build
  context: .
  args: [RUST_IMAGE, BASE_IMAGE]

x-kedge: &kedge
  <<: *confined
  image: kedge:${KEDGE_TAG:-local}
  pull_policy: never

x-lab: &lab
  <<: *confined
  image: kedge-lab:${KEDGE_TAG:-local}
  pull_policy: never
  init: true
  tmpfs: [/tmp]

x-member: &member
  <<: *kedge
  volumes:
    - ./deploy/kedge.toml:/etc/kedge/kedge.toml:ro
    - store-key:/var/lib/kedge
  depends_on:
    store-key: { condition: service_completed_successfully }
    peers: { condition: service_started }
    redis-1: { condition: service_healthy }
    redis-2: { condition: service_healthy }
    redis-3: { condition: service_healthy }
  healthcheck: { test: [CMD, kedge, status], interval: 2s, start_period: 60s }
  stop_grace_period: 25s

x-member-environment: &member-environment
  KEDGE_CONFIG: /etc/kedge/kedge.toml
  KEDGE_TELEMETRY__SAMPLE_RATIO: ${TRACE_RATIO:-1}

x-redis-node: &redis-node
  <<: *confined
  image: ${REDIS_IMAGE:-redis:7.0-bookworm}
  user: "999:999"
  entrypoint: [sh, /etc/redis.sh]
  environment:
    FIRST_PRIMARY: redis-1
    SENTINELS: sentinel-1 sentinel-2 sentinel-3
    DOWN_AFTER_MS: "2000"

x-redis: &redis
  <<: *redis-node
  depends_on: [sentinel-1, sentinel-2, sentinel-3]
  healthcheck: { test: [CMD, sh, /etc/redis.sh, ready], interval: 2s, start_period: 60s }

x-redis-script: &redis-script ./charts/kedge/files/redis.sh:/etc/redis.sh:ro

services:
  kedge-a:
    <<: *member
    environment:
      <<: *member-environment
      KEDGE_SET__MEMBER: a
      KEDGE_SBI__LISTEN: 0.0.0.0:7701
      KEDGE_SBI__ADVERTISE: http://a.localhost:7701
      KEDGE_NEF__LISTEN: 0.0.0.0:7711
      KEDGE_ADMIN__LISTEN: 0.0.0.0:9091
    networks: { default: { aliases: [a.localhost] } }
    ports: ["127.0.0.1:7701:7701", "127.0.0.1:7711:7711", "127.0.0.1:9091:9091"]

  kedge-b:
    <<: *member
    environment:
      <<: *member-environment
      KEDGE_SET__MEMBER: b
      KEDGE_SBI__LISTEN: 0.0.0.0:7702
      KEDGE_SBI__ADVERTISE: http://b.localhost:7702
      KEDGE_NEF__LISTEN: 0.0.0.0:7712
      KEDGE_ADMIN__LISTEN: 0.0.0.0:9092
    networks: { default: { aliases: [b.localhost] } }
    ports: ["127.0.0.1:7702:7702", "127.0.0.1:7712:7712", "127.0.0.1:9092:9092"]

  kedge-c:
    <<: *member
    environment:
      <<: *member-environment
      KEDGE_SET__MEMBER: c
      KEDGE_SBI__LISTEN: 0.0.0.0:7703
      KEDGE_SBI__ADVERTISE: http://c.localhost:7703
      KEDGE_NEF__LISTEN: 0.0.0.0:7713
      KEDGE_ADMIN__LISTEN: 0.0.0.0:9093
    networks: { default: { aliases: [c.localhost] } }
    ports: ["127.0.0.1:7703:7703", "127.0.0.1:7713:7713", "127.0.0.1:9093:9093"]

  store-key:
    <<: *kedge
    build: { <<: *build, target: kedge }
    entrypoint: [sh, -ec]
    command:
      - |
        umask 077
        [ -s kedge.key ] || od -An -v -N32 -tx1 /dev/urandom | tr -d ' \n' >kedge.key
    volumes: ["store-key:/var/lib/kedge"]

  redis-1: { <<: *redis, command: [server, redis-1], volumes: [*redis-script, "redis-1:/data"] }
  redis-2: { <<: *redis, command: [server, redis-2], volumes: [*redis-script, "redis-2:/data"] }
  redis-3: { <<: *redis, command: [server, redis-3], volumes: [*redis-script, "redis-3:/data"] }
  sentinel-1: { <<: *redis-node, command: [sentinel, sentinel-1], volumes: [*redis-script, "sentinel-1:/data"] }
  sentinel-2: { <<: *redis-node, command: [sentinel, sentinel-2], volumes: [*redis-script, "sentinel-2:/data"] }
  sentinel-3: { <<: *redis-node, command: [sentinel, sentinel-3], volumes: [*redis-script, "sentinel-3:/data"] }

  peers:
    <<: *lab
    build: { <<: *build, target: lab }
    command: [peers, --quiet, --listen, "0.0.0.0:7780", --advertise, "http://peers.localhost:7780"]
    networks: { default: { aliases: [peers.localhost] } }
    ports: ["127.0.0.1:7780:7780"]

  demo:
    <<: *lab
    profiles: [demo]
    # Docker resolves a container's host name, also when `docker compose run` has made it.
    hostname: demo.localhost
    command:
      - demo
      - all
      - --sbi=http://a.localhost:7701,http://b.localhost:7702,http://c.localhost:7703
      - --nef=http://a.localhost:7711,http://b.localhost:7712,http://c.localhost:7713
      - --notif-host=demo.localhost

  prometheus:
    profiles: [monitoring]
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v2.53.0}
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./charts/kedge/files/alerts.yaml:/etc/prometheus/alerts.yaml:ro
    ports: ["127.0.0.1:9094:9090"]

  grafana:
    profiles: [monitoring]
    image: ${GRAFANA_IMAGE:-grafana/grafana:11.2.0}
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/kedge.json
    volumes:
      - ./deploy/grafana-datasources.yml:/etc/grafana/provisioning/datasources/kedge.yml:ro
      - ./deploy/grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/kedge.yml:ro
      - ./charts/kedge/files/dashboard.json:/etc/grafana/dashboards/kedge.json:ro
    ports: ["127.0.0.1:3000:3000"]

  jaeger:
    profiles: [monitoring]
    image: ${JAEGER_IMAGE:-jaegertracing/all-in-one:1.60}
    environment:
      COLLECTOR_OTLP_GRPC_HOST_PORT: 0.0.0.0:4317
      MEMORY_MAX_TRACES: "20000"
    ports: ["127.0.0.1:16686:16686"]

volumes:
  store-key:
  redis-1:
  redis-2:
  redis-3:
  sentinel-1:
  sentinel-2:
  sentinel-3:
