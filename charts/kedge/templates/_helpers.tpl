{{/* It always holds "kedge", by which the alert rules know the scrape jobs. */}}
{{- define "kedge.name" -}}
{{ .Release.Name }}{{ if not (contains "kedge" .Release.Name) }}-kedge{{ end }}
{{- end }}

{{- define "kedge.domain" -}}
{{ .Release.Namespace }}.svc.{{ .Values.clusterDomain }}
{{- end }}

{{- define "kedge.scheme" -}}
http{{ if .Values.tls.existingSecret }}s{{ end }}
{{- end }}

{{- define "kedge.hasNef" -}}
{{ if has "nef" (.Values.config.roles | default list) }}yes{{ end }}
{{- end }}

{{- define "kedge.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "kedge.storeKeySecret" -}}
{{ .Values.storeKey.existingSecret | default (printf "%s-generated-store-key" (include "kedge.name" .)) }}
{{- end }}

{{/* Empty for an external Redis without a password. */}}
{{- define "kedge.redisSecret" -}}
{{- if .Values.redis.password.existingSecret }}{{ .Values.redis.password.existingSecret }}
{{- else if not .Values.redis.url }}{{ include "kedge.name" . }}-generated-redis-password
{{- end }}
{{- end }}

{{/* Separated by spaces. */}}
{{- define "kedge.sentinels" -}}
{{- $name := printf "%s-sentinel" (include "kedge.name" .) }}
{{- range $index := until 3 }}{{ if $index }} {{ end }}{{ $name }}-{{ $index }}.{{ $name }}.{{ include "kedge.domain" $ }}{{ end }}
{{- end }}

{{/* The fewest members that a set has. Takes (list $ set). */}}
{{- define "kedge.replicas" -}}
{{- $values := (first .).Values }}
{{- ternary $values.autoscaling.minReplicas (dig "replicas" $values.replicas (last .)) $values.autoscaling.enabled }}
{{- end }}

{{/* These two take (list $), (list $ component) or (list $ component set). */}}
{{- define "kedge.selector" -}}
app.kubernetes.io/name: kedge
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
{{- if gt (len .) 1 }}
app.kubernetes.io/component: {{ index . 1 }}
{{- end }}
{{- if gt (len .) 2 }}
kedge/set: {{ (last .).id | quote }}
{{- end }}
{{- end }}

{{- define "kedge.labels" -}}
{{ include "kedge.selector" . }}
app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end }}

{{/* What all pods share. */}}
{{- define "kedge.pod" -}}
automountServiceAccountToken: false
enableServiceLinks: false
securityContext: {{ toJson .Values.podSecurityContext }}
{{- range $key := list "imagePullSecrets" "nodeSelector" "tolerations" "priorityClassName" }}
{{- with get $.Values $key }}
{{ $key }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- end }}

{{/* Takes what kedge.selector takes. */}}
{{- define "kedge.spread" -}}
topologySpreadConstraints:
{{- range $level, $key := dict "nodes" "kubernetes.io/hostname" "zones" "topology.kubernetes.io/zone" }}
  - topologyKey: {{ $key }}
    maxSkew: 1
    whenUnsatisfiable: {{ get (first $).Values.spread $level }}
    labelSelector:
      matchLabels: {{- include "kedge.selector" $ | nindent 8 }}
{{- end }}
{{- end }}
