# A center, WORKERS sites with a shard each of one synthetic problem, and one job, over mutual TLS.
#
#   docker compose up                 the result is printed, and left in results/compose
#   WORKERS=12 docker compose up
#   SYNTH_FLAGS="--family cox --effect 0.5" FIT_FLAGS="--family cox --event event" \
#     docker compose up
#   docker compose down --volumes     forgets the jobs and the certificates

x-container: &container
  image: ${SPARSEVOTE_IMAGE:-sparsevote}
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-to-center: &to-center
  SPARSEVOTE_CENTER: center:7400
  # Docker gives containers the host's proxy, which cannot reach Compose's own network.
  no_grpc_proxy: center

x-prepared: &prepared
  prepare:
    condition: service_completed_successfully

services:
  prepare:
    <<: *container
    build:
      context: .
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.12-slim} # Compose 1.29 passes an unset one as blank
    command: python /src/docker/prepare.py ${WORKERS:-4}
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    volumes:
      - authority:/authority
      - center-certs:/bundles/center
      - analyst-certs:/bundles/analyst
      - site-certs:/bundles/sites
      - ./results:/results
      - ./docker-compose.yml:/compose-file:ro

  center:
    <<: *container
    command: sparsevote center --listen 0.0.0.0:7400 --state /state --certs /certs
    depends_on: *prepared
    healthcheck:
      test: [CMD, sparsevote, check, --center, "localhost:7400", --certs, /certs]
      interval: 5s
      start_period: 60s
    volumes:
      - center-certs:/certs:ro
      - center-state:/state

  worker:
    <<: *container
    command: >-
      python /src/docker/synthetic_worker.py ${WORKERS:-4}
      ${SYNTH_FLAGS:---rows 200 --features 2000 --sparsity 8 --effect 0.5}
    deploy:
      replicas: ${WORKERS:-4}
    depends_on: *prepared
    environment:
      <<: *to-center
      SPARSEVOTE_THREADS: 1 # the replicas share one machine
    healthcheck:
      # A worker listens on no port. It is healthy while connected (01) to port 7400 (1CE8).
      test: [CMD, grep, -qs, ":1CE8 01", /proc/net/tcp, /proc/net/tcp6]
      interval: 5s
      start_period: 60s
    volumes:
      - site-certs:/certs:ro
      - site-numbers:/numbers
      - site-logs:/state

  job:
    <<: *container
    command: >-
      sparsevote fit --center center:7400 --sites ${WORKERS:-4} --target y --out /results
      ${FIT_FLAGS:---timeout 300}
    depends_on:
      center:
        condition: service_healthy
      worker:
        condition: service_started
    environment:
      <<: *to-center # also for other commands, as in `run job sparsevote status`
      SPARSEVOTE_CERTS: /certs
    volumes:
      - analyst-certs:/certs:ro
      - ./results/compose:/results

volumes:
  authority:
  center-certs:
  center-state:
  analyst-certs:
  site-certs:
  site-logs:
  site-numbers:
