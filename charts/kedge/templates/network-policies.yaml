{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "kedge.name" . }}
  labels: {{- include "kedge.labels" (list $) | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "kedge.selector" (list $) | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {{- include "kedge.selector" (list $) | nindent 14 }}
    {{- range $list, $port := dict "sbiFrom" 7777 "nefFrom" 7779 "adminFrom" 9090 }}
    {{- /* A rule with an empty `from` would admit everybody. */}}
    {{- with get $.Values.networkPolicy $list }}
    - from: {{ toJson . }}
      ports: [{ port: {{ $port }} }]
    {{- end }}
    {{- end }}
{{- end }}
