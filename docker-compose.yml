# The demo: a coordinator, ten agents and their measurement endpoint. See docs/machines.md.
x-container: &container
  image: ${GRADLESS_IMAGE:-gradless-demo}
  restart: on-failure
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-health: &health
  interval: 10s
  timeout: 10s
  start_period: 120s

x-member: &member
  <<: *container
  entrypoint: [python, /usr/src/gradless/examples/compose/start.py]
  depends_on:
    sensor: { condition: service_healthy }

x-agent: &agent
  <<: *member
  healthcheck:
    <<: *health
    test: [CMD, python, -m, gradless.deploy.container, alive, /state/run]

services:
  sensor:
    <<: *container
    build:
      context: .
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.13-slim}
    command: [serve-sensor, --bind, "0.0.0.0:8001"]
    healthcheck:
      <<: *health
      interval: 3s
      test: [CMD, python, -c, "import http.client as h; c = h.HTTPConnection('127.0.0.1:8001'); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]

  coordinator:
    <<: *member
    command: [coordinator]
    environment:
      GRADLESS_DASHBOARD_URL: http://127.0.0.1:${GRADLESS_PORT:-8050}
    ports: ["127.0.0.1:${GRADLESS_PORT:-8050}:8050"]
    volumes: ["coordinator:/state", "public-keys:/public"]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import http.client as h; c = h.HTTPConnection('127.0.0.1:8050'); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]

  agent-0: { <<: *agent, command: [agent, "0"], volumes: ["agent-0:/state", "public-keys:/public"] }
  agent-1: { <<: *agent, command: [agent, "1"], volumes: ["agent-1:/state", "public-keys:/public"] }
  agent-2: { <<: *agent, command: [agent, "2"], volumes: ["agent-2:/state", "public-keys:/public"] }
  agent-3: { <<: *agent, command: [agent, "3"], volumes: ["agent-3:/state", "public-keys:/public"] }
  agent-4: { <<: *agent, command: [agent, "4"], volumes: ["agent-4:/state", "public-keys:/public"] }
  agent-5: { <<: *agent, command: [agent, "5"], volumes: ["agent-5:/state", "public-keys:/public"] }
  agent-6: { <<: *agent, command: [agent, "6"], volumes: ["agent-6:/state", "public-keys:/public"] }
  agent-7: { <<: *agent, command: [agent, "7"], volumes: ["agent-7:/state", "public-keys:/public"] }
  agent-8: { <<: *agent, command: [agent, "8"], volumes: ["agent-8:/state", "public-keys:/public"] }
  agent-9: { <<: *agent, command: [agent, "9"], volumes: ["agent-9:/state", "public-keys:/public"] }

volumes:
  public-keys:
  coordinator:
  agent-0:
  agent-1:
  agent-2:
  agent-3:
  agent-4:
  agent-5:
  agent-6:
  agent-7:
  agent-8:
  agent-9:
