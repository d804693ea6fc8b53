apiVersion: v1
kind: Pod
metadata:
  name: {{ include "kedge.name" . }}-helm-test
  labels: {{- include "kedge.labels" (list $ "test") | nindent 4 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- include "kedge.pod" . | nindent 2 }}
  restartPolicy: Never
  containers:
    - name: test
      image: {{ include "kedge.image" . | quote }}
      imagePullPolicy: {{ .Values.image.pullPolicy }}
      securityContext: {{ toJson .Values.securityContext }}
      command: [sh, -ec]
      args:
        - |
          # The member serves, reaches the store, and sees that many members up.
          check() {
            status=`kedge status --admin "http://$1:9090"`
            echo "$status"
            echo "$status" | grep -q ' is serving,'
            echo "$status" | grep -q 'Reachable: yes'
            [ `echo "$status" | grep -c "^$2-[0-9]* *up "` -ge "$3" ]
          }
          {{- range .Values.sets }}
          {{- $name := printf "%s-%s" (include "kedge.name" $) .id }}
          {{- $replicas := include "kedge.replicas" (list $ .) | int }}
          {{- range until $replicas }}
          check {{ $name }}-{{ . }}.{{ $name }}-members.{{ include "kedge.domain" $ }} {{ $name }} {{ $replicas }}
          {{- end }}
          {{- end }}
