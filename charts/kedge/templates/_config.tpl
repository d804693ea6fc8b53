{{/* The configuration file of a set. Takes (list $ set). It is JSON, in which "08" cannot lose its quotes. */}}
{{- define "kedge.config" -}}
{{- $root := first . }}
{{- $set := last . }}
{{- $values := $root.Values }}
{{- $service := printf "%s://%s-%%s.%s:7777" (include "kedge.scheme" $root) (include "kedge.name" $root) (include "kedge.domain" $root) }}

{{- $sbi := dict "listen" "0.0.0.0:7777" "insecure" $values.insecure "request_timeout" (printf "%vs" $values.requestTimeoutSeconds) }}
{{- $own := dict "id" $set.id "listen" "0.0.0.0:7778" "drain_time" (printf "%vs" $values.drainSeconds) }}
{{- $store := dict "key_file" "/etc/kedge/store-key/store.key" "url" $values.redis.url }}
{{- $config := dict "sbi" $sbi "set" $own "store" $store "admin" (dict "listen" "0.0.0.0:9090" "public" true) }}

{{- if $values.tls.existingSecret }}
  {{- $_ := set $sbi "tls" (include "kedge.tlsFiles" (list "tls" $values.tls) | fromJson) }}
  {{- $_ := set $config "peers" (dict "tls" (dict "ca_file" "/etc/kedge/tls/ca.crt")) }}
{{- end }}
{{- if include "kedge.hasNef" $root }}
  {{- $_ := set $config "nef" (dict "listen" "0.0.0.0:7779") }}
  {{- if $values.nef.tls.existingSecret }}
    {{- $_ := set $config.nef "tls" (include "kedge.tlsFiles" (list "nef-tls" $values.nef.tls) | fromJson) }}
  {{- end }}
{{- end }}

{{- if include "kedge.redisSecret" $root }}
  {{- $_ := set $store "password_file" "/etc/kedge/redis/password" }}
{{- end }}
{{- if not $values.redis.url }}
  {{- $_ := set $store "url" (printf "redis+sentinel://%s/kedge" (include "kedge.sentinels" $root | replace " " ",")) }}
  {{- $_ := set $store "sentinel_password_file" $store.password_file }}
  {{- $_ := set $store "replica_acks" 1 }}
{{- end }}

{{- $_ := set $own "callback_root" (printf $service $set.id) }}
{{- if $values.service.advertise }}
  {{- $_ := set $own "advertise" $own.callback_root }}
{{- end }}
{{- with $set.routingIndicators }}
  {{- $_ := set $own "routing_indicators" . }}
{{- end }}
{{- $routes := dig "set" "routes" list $values.config }}
{{- range without $values.sets $set }}
  {{- $routes = append $routes (dict "routing_indicators" .routingIndicators "api_root" (printf $service .id)) }}
{{- end }}

{{- $config = mergeOverwrite $config (deepCopy $values.config) }}
{{- $_ := set $config.set "routes" $routes }}
{{- toPrettyJson $config }}
{{- end }}

{{/* Takes (list folder values). */}}
{{- define "kedge.tlsFiles" -}}
{{- $folder := printf "/etc/kedge/%s" (first .) }}
{{- $files := dict "cert_file" (printf "%s/tls.crt" $folder) "key_file" (printf "%s/tls.key" $folder) }}
{{- if (last .).clientCertificates }}
  {{- $_ := set $files "ca_file" (printf "%s/ca.crt" $folder) }}
{{- end }}
{{- toJson $files }}
{{- end }}
