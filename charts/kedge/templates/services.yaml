{{- range $set := .Values.sets }}
{{- $name := printf "%s-%s" (include "kedge.name" $) .id }}
{{- $members := list $ "member" $set }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-members
  labels: {{- include "kedge.labels" $members | nindent 4 }}
spec:
  clusterIP: None
  # A member must be found before it is ready, and while it drains.
  publishNotReadyAddresses: true
  selector: {{- include "kedge.selector" $members | nindent 4 }}
  ports:
    - { name: sbi, port: 7777 }
    - { name: grpc, port: 7778 }
    - { name: admin, port: 9090 }
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels: {{- include "kedge.labels" $members | nindent 4 }}
  annotations: {{ toJson $.Values.service.annotations }}
spec:
  type: {{ $.Values.service.type }}
  selector: {{- include "kedge.selector" $members | nindent 4 }}
  ports:
    - { name: sbi, port: 7777 }
{{- if include "kedge.hasNef" $ }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-nef
  labels: {{- include "kedge.labels" $members | nindent 4 }}
  annotations: {{ toJson $.Values.nef.service.annotations }}
spec:
  type: {{ $.Values.nef.service.type }}
  selector: {{- include "kedge.selector" $members | nindent 4 }}
  ports:
    - { name: nef, port: 7779 }
{{- end }}
{{- end }}
