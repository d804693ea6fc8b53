{{- /* Renders nothing. Stops at values that contradict each other. */}}
{{- $listeners := dict "sbi" (list "tls" .Values.tls) }}
{{- if include "kedge.hasNef" . }}
  {{- $_ := set $listeners "nef" (list "nef.tls" .Values.nef.tls) }}
{{- end }}
{{- range $section, $listener := $listeners }}
  {{- $tls := last $listener }}
  {{- $oauth2 := dig $section "oauth2" dict $.Values.config }}
  {{- $authenticates := or $tls.clientCertificates (and $oauth2 (dig "required" true $oauth2)) }}
  {{- if not (or $.Values.insecure (and $tls.existingSecret $authenticates)) }}
    {{- fail (printf "set %[1]s.existingSecret, with %[1]s.clientCertificates or config.%[2]s.oauth2; or set insecure=true to serve keys without that" (first $listener) $section) }}
  {{- end }}
{{- end }}

{{- range $key, $instead := dict
  "sbi.listen" "" "sbi.advertise" "" "nef.listen" "" "set.member" "" "set.listen" "" "set.grpc_advertise" "" "store.path" ""
  "sbi.insecure" "insecure" "sbi.tls" "tls" "nef.tls" "nef.tls" "sbi.request_timeout" "requestTimeoutSeconds"
  "set.id" "sets" "set.routing_indicators" "sets" "set.drain_time" "drainSeconds"
  "store.url" "redis.url" "store.key_file" "storeKey" "store.password_file" "redis.password" }}
  {{- $path := splitList "." $key }}
  {{- if hasKey (dig (first $path) dict $.Values.config) (last $path) }}
    {{- fail (printf "config.%s is the chart's to set%s" $key (ternary "" (printf "; use the value %s" $instead) (empty $instead))) }}
  {{- end }}
{{- end }}

{{- $seen := dict }}
{{- range .Values.sets }}
  {{- if and (gt (len $.Values.sets) 1) (not .routingIndicators) }}
    {{- fail (printf "sets: %s needs routingIndicators, because there are several sets" .id) }}
  {{- end }}
  {{- $claims := list (printf "the id %s" .id) }}
  {{- range .routingIndicators }}{{ $claims = append $claims (printf "the Routing Indicator %s" .) }}{{ end }}
  {{- range $claims }}
    {{- if hasKey $seen . }}{{ fail (printf "sets: %s appears twice" .) }}{{ end }}
    {{- $_ := set $seen . true }}
  {{- end }}
{{- end }}

{{- if regexMatch "://[^@]*:[^@]*@" .Values.redis.url }}
  {{- fail "redis.url would show its password in a ConfigMap; use redis.password.existingSecret" }}
{{- end }}
{{- if and (not .Values.redis.url) (gt (dig "store" "replica_acks" 1 .Values.config | int) 2) }}
  {{- fail "config.store.replica_acks: the bundled Redis has two replicas" }}
{{- end }}
{{- if and .Values.autoscaling.enabled (gt (int .Values.autoscaling.minReplicas) (int .Values.autoscaling.maxReplicas)) }}
  {{- fail "autoscaling.minReplicas is above autoscaling.maxReplicas" }}
{{- end }}
{{- if gt (len (include "kedge.name" .)) 40 }}
  {{- fail "the release name is too long for the pods' names and labels: use up to 34 characters" }}
{{- end }}
