{{- if not .Values.redis.url }}
{{- $redis := .Values.redis.bundled }}
{{- $prefix := include "kedge.name" . }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $prefix }}-redis
  labels: {{- include "kedge.labels" (list $ "redis") | nindent 4 }}
data:
  redis.sh: | {{- .Files.Get "files/redis.sh" | nindent 4 }}

{{- range $component, $node := dict
  "redis" (dict "mode" "server" "port" 6379 "size" $redis.storageSize "resources" $redis.resources)
  "sentinel" (dict "mode" "sentinel" "port" 26379 "size" $redis.sentinelStorageSize "resources" $redis.sentinelResources) }}
{{- $name := printf "%s-%s" $prefix $component }}
{{- $pods := list $ $component }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels: {{- include "kedge.labels" $pods | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "kedge.selector" $pods | nindent 4 }}
  ports:
    - { name: {{ $component }}, port: {{ .port }} }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  labels: {{- include "kedge.labels" $pods | nindent 4 }}
spec:
  serviceName: {{ $name }}
  podManagementPolicy: Parallel
  replicas: 3
  # Sentinel looks at each node every 10 s, and must know that one is back before the next goes.
  minReadySeconds: 15
  selector:
    matchLabels: {{- include "kedge.selector" $pods | nindent 6 }}
  template:
    metadata:
      # Without the version, so that an upgrade of Kedge does not restart Redis.
      labels: {{- include "kedge.selector" $pods | nindent 8 }}
      annotations:
        checksum/script: {{ $.Files.Get "files/redis.sh" | sha256sum | quote }}
    spec:
      {{- include "kedge.pod" $ | nindent 6 }}
      {{- include "kedge.spread" $pods | nindent 6 }}
      # Sentinel blocks on lookups, so names are tried as they are before the search list.
      dnsConfig: { options: [{ name: ndots, value: "1" }] }
      containers:
        - name: {{ $component }}
          image: "{{ $redis.image.repository }}:{{ $redis.image.tag }}"
          imagePullPolicy: {{ $redis.image.pullPolicy }}
          command: [sh, /etc/redis/redis.sh]
          args: [{{ .mode }}, "$(POD).{{ $name }}.{{ include "kedge.domain" $ }}"]
          env:
            - name: POD
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: FIRST_PRIMARY
              value: {{ $prefix }}-redis-0.{{ $prefix }}-redis.{{ include "kedge.domain" $ }}
            - name: SENTINELS
              value: {{ include "kedge.sentinels" $ }}
            - name: DOWN_AFTER_MS
              value: {{ $redis.downAfterMilliseconds | int | quote }}
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: { name: {{ include "kedge.redisSecret" $ | quote }}, key: {{ quote $.Values.redis.password.key }} }
          ports:
            - { name: {{ $component }}, containerPort: {{ .port }} }
          readinessProbe:
            periodSeconds: 2
            timeoutSeconds: 2
            {{- if eq $component "redis" }}
            exec: { command: [sh, /etc/redis/redis.sh, ready] }
            {{- else }}
            exec: { command: [redis-cli, -e, -p, "{{ .port }}", ping] }
            {{- end }}
          resources: {{ toJson .resources }}
          securityContext: {{ toJson $.Values.securityContext }}
          volumeMounts:
            - { name: script, mountPath: /etc/redis, readOnly: true }
            - { name: data, mountPath: /data }
      volumes:
        - { name: script, configMap: { name: {{ $prefix }}-redis } }
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $redis.storageClassName }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources: { requests: { storage: {{ quote .size }} } }
{{- end }}
{{- end }}
