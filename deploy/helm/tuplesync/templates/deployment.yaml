apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "tuplesync.name" . }}
  labels: {{- include "tuplesync.labels" . | nindent 4 }}
spec:
  replicas: {{ .Values.replicaCount }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {{- include "tuplesync.workers" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "tuplesync.workers" . | nindent 8 }}
      annotations:
        checksum/config: {{ include (print .Template.BasePath "/configmap.yaml") . | sha256sum | quote }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      {{- include "tuplesync.pod" . | nindent 6 }}
      terminationGracePeriodSeconds: {{ add .Values.drainSeconds 15 }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "tuplesync.workers" . | nindent 14 }}
      containers:
        - {{ include "tuplesync.container" . | nindent 10 | trim }}
          args: [run]
          {{- with .Values.mappingSecrets }}
          env:
            {{- range $variable, $from := . }}
            - name: {{ quote $variable }}
              valueFrom: {secretKeyRef: {{ toJson $from }}}
            {{- end }}
          {{- end }}
          ports:
            - {name: http, containerPort: 8484}
          # /healthz does not look at NATS or OpenFGA, so their outages restart nothing.
          livenessProbe:
            httpGet: {path: /healthz, port: http, scheme: {{ include "tuplesync.scheme" . }}}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http, scheme: {{ include "tuplesync.scheme" . }}}
            periodSeconds: 5
            timeoutSeconds: 3
