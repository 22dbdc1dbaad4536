{{- define "tuplesync.name" -}}
{{- ternary .Release.Name (printf "%s-tuplesync" .Release.Name) (contains "tuplesync" .Release.Name) | trunc 45 | trimSuffix "-" -}}
{{- end -}}

{{- define "tuplesync.release" -}}
app.kubernetes.io/name: tuplesync
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "tuplesync.workers" -}}
{{ include "tuplesync.release" . }}
app.kubernetes.io/component: worker
{{- end -}}

{{- define "tuplesync.labels" -}}
{{ include "tuplesync.release" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{- define "tuplesync.scheme" -}}
{{- ternary "HTTP" "HTTPS" (empty .Values.config.TUPLESYNC_TLS_CERT) -}}
{{- end -}}

{{/* What the worker's pod and the backfill's have in common. */}}
{{- define "tuplesync.pod" -}}
automountServiceAccountToken: false
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  seccompProfile: {type: RuntimeDefault}
imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
nodeSelector: {{ toJson .Values.nodeSelector }}
tolerations: {{ toJson .Values.tolerations }}
volumes:
  {{- if .Values.rules }}
  - name: rules
    configMap: {name: {{ include "tuplesync.name" . }}-rules}
  {{- end }}
  {{- range .Values.extraVolumes }}
  - {{ toJson . }}
  {{- end }}
{{- end -}}

{{- define "tuplesync.container" -}}
name: tuplesync
image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
resources: {{ toJson .Values.resources }}
envFrom:
  - configMapRef: {name: {{ include "tuplesync.name" . }}}
  {{- with .Values.existingSecret }}
  - secretRef: {name: {{ quote . }}}
  {{- end }}
volumeMounts:
  {{- if .Values.rules }}
  - {name: rules, mountPath: /etc/tuplesync, readOnly: true}
  {{- end }}
  {{- range .Values.extraVolumeMounts }}
  - {{ toJson . }}
  {{- end }}
{{- end -}}
