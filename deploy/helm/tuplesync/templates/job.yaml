{{- if .Values.backfill.enabled }}
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ include "tuplesync.name" . }}-backfill-{{ .Release.Revision }}
  labels: {{- include "tuplesync.labels" . | nindent 4 }}
spec:
  # It fails until the store and its model exist.
  backoffLimit: 8
  template:
    metadata:
      labels: {{- include "tuplesync.release" . | nindent 8 }}
        app.kubernetes.io/component: backfill
    spec:
      {{- include "tuplesync.pod" . | nindent 6 }}
      restartPolicy: Never
      containers:
        - {{ include "tuplesync.container" . | nindent 10 | trim }}
          args: [backfill, {{ .Values.backfill.kind }}{{ if .Values.backfill.apply }}, --apply{{ end }}]
{{- end }}
