{{- $wanted := dict }}
{{- if not .Values.storeKey.existingSecret }}
  {{- $_ := set $wanted (include "kedge.storeKeySecret" .) .Values.storeKey.key }}
{{- end }}
{{- if not (or .Values.redis.url .Values.redis.password.existingSecret) }}
  {{- $_ := set $wanted (include "kedge.redisSecret" .) .Values.redis.password.key }}
{{- end }}

{{- range $name, $key := $wanted }}
{{- $data := (lookup "v1" "Secret" $.Release.Namespace $name).data }}
{{- if and (not $data) $.Release.IsUpgrade (eq $name (include "kedge.storeKeySecret" $)) }}
  {{- fail (printf "the Secret %s was not found, and a new key would open no stored context; put it back, or set storeKey.existingSecret (a dry run needs --dry-run=server)" $name) }}
{{- end }}
---
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}
  labels: {{- include "kedge.labels" (list $) | nindent 4 }}
  annotations:
    # Redis's volumes outlive the release too.
    helm.sh/resource-policy: keep
# A tool that renders without the cluster makes a new value each time. The API server then refuses it.
immutable: true
data: {{ $data | default (dict $key (randBytes 32 | sha256sum | b64enc)) | toJson }}
{{- end }}
