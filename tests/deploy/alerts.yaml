# For `promtool test rules`. In each case one set has the trouble, and another comes close to it.
rule_files: [../../charts/kedge/files/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="kedge-dead", instance="a"}', values: 0x5 }
      - { series: 'up{job="kedge-unready", instance="a"}', values: 1x5 }
      - { series: 'kedge_ready{job="kedge-unready", instance="a"}', values: 0x5 }
      - { series: 'up{job="kedge-fine", instance="a"}', values: 1 1 0 0 1 1 }
      - { series: 'up{job="kedge-fine", instance="b"}', values: 1x5 }
      - { series: 'kedge_ready{job="kedge-fine", instance="b"}', values: 1x5 }
      - { series: 'up{job="other", instance="a"}', values: 0x5 }
    promql_expr_test:
      - expr: count by (alertname, job) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - { labels: '{alertname="KedgeNoMemberReady", job="kedge-dead"}', value: 1 }
          - { labels: '{alertname="KedgeNoMemberReady", job="kedge-unready"}', value: 1 }
          - { labels: '{alertname="KedgeMemberDown", job="kedge-dead"}', value: 1 }

  - interval: 1m
    input_series:
      - { series: 'kedge_store_up{job="bad"}', values: 0x5 }
      - { series: 'kedge_store_up{job="fine"}', values: 1 1 1 1 1 0 }
      - { series: 'kedge_members{job="bad", state="down"}', values: 1x5 }
      - { series: 'kedge_members{job="fine", state="down"}', values: 0x5 }
      - { series: 'kedge_members{job="fine", state="up"}', values: 3x5 }
      - { series: 'kedge_peers{job="bad", peer="UDM", state="down"}', values: 1x5 }
      - { series: 'kedge_peers{job="bad", peer="UDM", state="up"}', values: 0x5 }
      - { series: 'kedge_peers{job="bad", peer="NRF", state="up"}', values: 1x5 }
      - { series: 'kedge_peers{job="fine", peer="UDM", state="down"}', values: 1x5 }
      - { series: 'kedge_peers{job="fine", peer="UDM", state="up"}', values: 1x5 }
      - { series: 'kedge_nrf_registered{job="bad", role="AUSF"}', values: 0x5 }
      - { series: 'kedge_ready{job="bad"}', values: 1x5 }
      - { series: 'kedge_nrf_registered{job="retired", role="AUSF"}', values: 0x5 }
      - { series: 'kedge_ready{job="retired"}', values: 0x5 }
    promql_expr_test:
      - expr: count by (alertname, job) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - { labels: '{alertname="KedgeStoreUnreachable", job="bad"}', value: 1 }
          - { labels: '{alertname="KedgeMembersCutOff", job="bad"}', value: 1 }
          - { labels: '{alertname="KedgePeerDown", job="bad"}', value: 1 }
          - { labels: '{alertname="KedgeNotRegistered", job="bad"}', value: 1 }

  - interval: 1m
    input_series:
      - { series: 'kedge_request_duration_seconds_count{job="bad", status="200"}', values: 0+980x15 }
      - { series: 'kedge_request_duration_seconds_count{job="bad", status="504"}', values: 0+20x15 }
      - { series: 'kedge_request_duration_seconds_count{job="fine", status="404"}', values: 0+995x15 }
      - { series: 'kedge_request_duration_seconds_count{job="fine", status="504"}', values: 0+5x15 }
      - { series: 'kedge_request_duration_seconds_bucket{job="bad", le="0.5"}', values: 0+980x15 }
      - { series: 'kedge_request_duration_seconds_bucket{job="bad", le="1"}', values: 0+1000x15 }
      - { series: 'kedge_request_duration_seconds_bucket{job="bad", le="+Inf"}', values: 0+1000x15 }
      - { series: 'kedge_request_duration_seconds_bucket{job="fine", le="0.5"}', values: 0+995x15 }
      - { series: 'kedge_request_duration_seconds_bucket{job="fine", le="1"}', values: 0+1000x15 }
      - { series: 'kedge_request_duration_seconds_bucket{job="fine", le="+Inf"}', values: 0+1000x15 }
      - { series: 'kedge_store_duration_seconds_bucket{job="bad", le="0.05"}', values: 0+980x15 }
      - { series: 'kedge_store_duration_seconds_bucket{job="bad", le="0.1"}', values: 0+1000x15 }
      - { series: 'kedge_store_duration_seconds_bucket{job="bad", le="+Inf"}', values: 0+1000x15 }
      - { series: 'kedge_store_duration_seconds_bucket{job="fine", le="0.05"}', values: 0+995x15 }
      - { series: 'kedge_store_duration_seconds_bucket{job="fine", le="0.1"}', values: 0+1000x15 }
      - { series: 'kedge_store_duration_seconds_bucket{job="fine", le="+Inf"}', values: 0+1000x15 }
      - { series: 'kedge_authentications_total{job="bad", result="success"}', values: 0+70x15 }
      - { series: 'kedge_authentications_total{job="bad", result="failure"}', values: 0+30x15 }
      - { series: 'kedge_authentications_total{job="fine", result="success"}', values: 0+90x15 }
      - { series: 'kedge_authentications_total{job="fine", result="failure"}', values: 0+10x15 }
      - { series: 'kedge_authentications_total{job="quiet", result="failure"}', values: 0+1x15 }
    promql_expr_test:
      - expr: count by (alertname, job) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="KedgeServerErrors", job="bad"}', value: 1 }
          - { labels: '{alertname="KedgeSlowRequests", job="bad"}', value: 1 }
          - { labels: '{alertname="KedgeSlowStore", job="bad"}', value: 1 }
          - { labels: '{alertname="KedgeAuthenticationsFailing", job="bad"}', value: 1 }

  - interval: 1m
    input_series:
      - { series: 'kedge_follow_up_backlog{job="bad", role="AUSF"}', values: 4x20 }
      - { series: 'kedge_follow_up_backlog{job="fine", role="AUSF"}', values: 0x10 4x9 }
      - { series: 'kedge_follow_ups_total{job="first", result="given_up"}', values: _x18 1x2 }
      - { series: 'kedge_follow_ups_total{job="again", result="given_up"}', values: 1x17 2x2 }
      - { series: 'kedge_follow_ups_total{job="fine", result="given_up"}', values: 1x20 }
      - { series: 'kedge_follow_ups_total{job="fine", result="failed"}', values: 0+1x20 }
    promql_expr_test:
      - expr: count by (alertname, job) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="KedgeFollowUpBacklog", job="bad"}', value: 1 }
          - { labels: '{alertname="KedgeFollowUpGivenUp", job="first"}', value: 1 }
          - { labels: '{alertname="KedgeFollowUpGivenUp", job="again"}', value: 1 }
