# Two masters and three servers on one host. docs/deployment.md shows how to make the secrets.
name: faro

x-faro: &faro
  image: faro
  pull_policy: never
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  ulimits:
    nofile: 131072
  environment:
    FARO_CONFIG: /etc/faro/faro.toml
  configs:
    - {source: settings, target: /etc/faro/faro.toml}

x-master: &master
  <<: *faro
  command: [master, --listen, "0.0.0.0:7450"]
  secrets: [cluster, default-tenant]
  healthcheck:
    test: [CMD-SHELL, "curl --fail --silent --noproxy '*' http://$$HOSTNAME:7450/readyz"]
    interval: 5s

# A server advertises its hostname, and takes 60% of mem_limit as its budget.
x-server: &server
  <<: *faro
  command: [server, --listen, "0.0.0.0:7451", --dir, /var/lib/faro]
  secrets: [cluster]
  mem_limit: 2g
  # Time to write out its memory.
  stop_grace_period: 5m
  # So that the masters stop last, and hear that these stops were planned.
  depends_on: [master-1, master-2]
  healthcheck:
    test: [CMD-SHELL, "curl --fail --silent --noproxy '*' http://$$HOSTNAME:7451/readyz"]
    interval: 5s
    start_period: 5m

services:
  master-1:
    <<: *master
    hostname: master-1
    ports: ["127.0.0.1:7450:7450"]
  master-2:
    <<: *master
    hostname: master-2
  server-1:
    <<: *server
    hostname: server-1
    volumes: ["server-1:/var/lib/faro"]
  server-2:
    <<: *server
    hostname: server-2
    volumes: ["server-2:/var/lib/faro"]
  server-3:
    <<: *server
    hostname: server-3
    volumes: ["server-3:/var/lib/faro"]

configs:
  settings: {file: faro.toml}

secrets:
  cluster: {file: secrets/cluster}
  default-tenant: {file: secrets/default-tenant}

volumes:
  server-1:
  server-2:
  server-3:
