{{- if .Values.podDisruptionBudget.enabled }}
{{- $groups := dict }}
{{- range .Values.sets }}
  {{- $_ := set $groups .id (dict "pods" (list $ "member" .) "limit" $.Values.podDisruptionBudget.maxUnavailable) }}
{{- end }}
{{- range ternary (list "redis" "sentinel") list (empty .Values.redis.url) }}
  {{- $_ := set $groups . (dict "pods" (list $ .) "limit" 1) }}
{{- end }}

{{- range $suffix, $group := $groups }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "kedge.name" $ }}-{{ $suffix }}
  labels: {{- include "kedge.labels" .pods | nindent 4 }}
spec:
  maxUnavailable: {{ toJson .limit }}
  selector:
    matchLabels: {{- include "kedge.selector" .pods | nindent 6 }}
{{- end }}
{{- end }}
