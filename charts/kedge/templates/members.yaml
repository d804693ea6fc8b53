{{- $secrets := dict "store-key" (dict "secretName" (include "kedge.storeKeySecret" .) "items" (list (dict "key" .Values.storeKey.key "path" "store.key"))) }}
{{- with include "kedge.redisSecret" . }}
  {{- $_ := set $secrets "redis" (dict "secretName" . "items" (list (dict "key" $.Values.redis.password.key "path" "password"))) }}
{{- end }}
{{- range $folder, $secret := dict "tls" .Values.tls.existingSecret "nef-tls" .Values.nef.tls.existingSecret }}
  {{- if $secret }}{{ $_ := set $secrets $folder (dict "secretName" $secret) }}{{ end }}
{{- end }}
{{- range .Values.extraSecrets }}
  {{- $_ := set $secrets (printf "secrets/%s" .) (dict "secretName" .) }}
{{- end }}
{{- $folders := keys $secrets | sortAlpha }}

{{- range $set := .Values.sets }}
{{- $name := printf "%s-%s" (include "kedge.name" $) .id }}
{{- $members := list $ "member" $set }}
{{- $config := include "kedge.config" (list $ $set) }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}-config
  labels: {{- include "kedge.labels" $members | nindent 4 }}
data:
  kedge.yaml: | {{- $config | nindent 4 }}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  labels: {{- include "kedge.labels" $members | nindent 4 }}
spec:
  serviceName: {{ $name }}-members
  podManagementPolicy: Parallel
  # A new member takes its share before the next one leaves.
  minReadySeconds: 5
  {{- if not $.Values.autoscaling.enabled }}
  replicas: {{ include "kedge.replicas" (list $ $set) }}
  {{- end }}
  selector:
    matchLabels: {{- include "kedge.selector" $members | nindent 6 }}
  template:
    metadata:
      labels: {{- merge (include "kedge.labels" $members | fromYaml) $.Values.podLabels | toYaml | nindent 8 }}
      annotations: {{- merge (dict "checksum/config" (sha256sum $config)) $.Values.podAnnotations | toYaml | nindent 8 }}
    spec:
      {{- include "kedge.pod" $ | nindent 6 }}
      {{- include "kedge.spread" $members | nindent 6 }}
      {{- with $.Values.affinity }}
      affinity: {{ toJson . }}
      {{- end }}
      # Handing over and closing take up to 10.5 s beside these two.
      terminationGracePeriodSeconds: {{ add $.Values.drainSeconds $.Values.requestTimeoutSeconds 15 }}
      containers:
        - name: kedge
          image: {{ include "kedge.image" $ | quote }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          args: [serve]
          env:
            - name: KEDGE_CONFIG
              value: /etc/kedge/config/kedge.yaml
            - name: KEDGE_SET__MEMBER
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: KEDGE_SBI__ADVERTISE
              value: {{ include "kedge.scheme" $ }}://$(KEDGE_SET__MEMBER).{{ $name }}-members.{{ include "kedge.domain" $ }}:7777
            {{- range $.Values.extraEnv }}
            - {{ toJson . }}
            {{- end }}
          ports:
            - { name: sbi, containerPort: 7777 }
            - { name: grpc, containerPort: 7778 }
            - { name: admin, containerPort: 9090 }
            {{- if include "kedge.hasNef" $ }}
            - { name: nef, containerPort: 7779 }
            {{- end }}
          livenessProbe: {{ merge (dict "httpGet" (dict "path" "/livez" "port" "admin")) $.Values.livenessProbe | toJson }}
          readinessProbe: {{ merge (dict "httpGet" (dict "path" "/readyz" "port" "admin")) $.Values.readinessProbe | toJson }}
          resources: {{ toJson $.Values.resources }}
          securityContext: {{ toJson $.Values.securityContext }}
          volumeMounts:
            - { name: config, mountPath: /etc/kedge/config, readOnly: true }
            # For `kedge store backup`.
            - { name: tmp, mountPath: /tmp }
            {{- range $index, $folder := $folders }}
            - { name: secret-{{ $index }}, mountPath: /etc/kedge/{{ $folder }}, readOnly: true }
            {{- end }}
            {{- range $.Values.extraVolumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        - { name: config, configMap: { name: {{ $name }}-config } }
        - { name: tmp, emptyDir: {} }
        {{- range $index, $folder := $folders }}
        - { name: secret-{{ $index }}, secret: {{ get $secrets $folder | toJson }} }
        {{- end }}
        {{- range $.Values.extraVolumes }}
        - {{ toJson . }}
        {{- end }}
{{- end }}
