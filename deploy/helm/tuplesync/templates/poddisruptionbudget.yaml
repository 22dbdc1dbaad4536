{{- if .Values.podDisruptionBudget.enabled }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "tuplesync.name" . }}
  labels: {{- include "tuplesync.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "tuplesync.workers" . | nindent 6 }}
{{- end }}
