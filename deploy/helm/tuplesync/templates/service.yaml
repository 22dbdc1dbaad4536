apiVersion: v1
kind: Service
metadata:
  name: {{ include "tuplesync.name" . }}
  labels: {{- include "tuplesync.labels" . | nindent 4 }}
spec:
  selector: {{- include "tuplesync.workers" . | nindent 4 }}
  # A replica that waits for OpenFGA is not ready, and must still take events.
  publishNotReadyAddresses: true
  ports:
    - {name: http, port: {{ .Values.service.port }}, targetPort: http}
