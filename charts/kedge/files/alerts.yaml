# docs/operations.md says what to do about each. A scrape job is one set, and its name must hold "kedge".
groups:
  - name: kedge
    rules:
      - alert: KedgeNoMemberReady
        expr: |
          count by (namespace, job) (up{job=~".*kedge.*"}) unless on (namespace, job) kedge_ready == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No member of the set takes traffic.

      - alert: KedgeMemberDown
        expr: |
          up{job=~".*kedge.*"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: A member does not answer Prometheus.

      - alert: KedgeStoreUnreachable
        expr: |
          kedge_store_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: A member cannot reach the store.

      - alert: KedgeMembersCutOff
        expr: |
          kedge_members{state="down"} > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: A member cannot reach another one that the store lists.

      - alert: KedgeServerErrors
        expr: |
          sum by (namespace, job) (rate(kedge_request_duration_seconds_count{status=~"5.."}[5m]))
          / sum by (namespace, job) (rate(kedge_request_duration_seconds_count[5m])) > 0.01
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: More than 1% of requests end in 5xx.

      - alert: KedgeSlowRequests
        expr: |
          histogram_quantile(0.99, sum by (namespace, job, le) (rate(kedge_request_duration_seconds_bucket[5m]))) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: More than 1% of requests take over 500 ms.

      - alert: KedgeSlowStore
        expr: |
          histogram_quantile(0.99, sum by (namespace, job, le) (rate(kedge_store_duration_seconds_bucket[5m]))) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: More than 1% of calls to the store take over 50 ms.

      - alert: KedgeAuthenticationsFailing
        expr: |
          sum by (namespace, job) (rate(kedge_authentications_total{result!="success"}[5m]))
          / sum by (namespace, job) (rate(kedge_authentications_total[5m])) > 0.2
          and sum by (namespace, job) (rate(kedge_authentications_total[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: More than 20% of authentications do not succeed.

      - alert: KedgePeerDown
        expr: |
          sum by (namespace, job, peer) (kedge_peers{state="down"}) > 0
          unless sum by (namespace, job, peer) (kedge_peers{state="up"}) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No instance of this kind of peer answers.

      - alert: KedgeNotRegistered
        expr: |
          kedge_nrf_registered == 0 and on (namespace, job, instance) kedge_ready == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A member that is ready has no profile at the NRF.

      - alert: KedgeFollowUpBacklog
        expr: |
          sum by (namespace, job, role) (kedge_follow_up_backlog) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Follow-up work keeps failing.

      - alert: KedgeFollowUpGivenUp
        # The series begins at 1, and increase() misses that first step.
        expr: |
          increase(kedge_follow_ups_total{result="given_up"}[15m]) > 0
          or (kedge_follow_ups_total{result="given_up"} unless kedge_follow_ups_total offset 15m)
        labels: { severity: warning }
        annotations:
          summary: Follow-up work was given up.
