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
  {{- if .Values.mapping }}
  - name: mapping
    configMap: {name: {{ include "tuplesync.name" . }}-mapping}
  {{- end }}
  {{- if .Values.cedarPolicies }}
  - name: policies
    configMap: {name: {{ include "tuplesync.name" . }}-policies}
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
  {{- if .Values.mapping }}
  - {name: mapping, mountPath: /etc/tuplesync-mapping, readOnly: true}
  {{- end }}
  {{- if .Values.cedarPolicies }}
  - {name: policies, mountPath: /etc/tuplesync-policies, readOnly: true}
  {{- end }}
  {{- range .Values.extraVolumeMounts }}
  - {{ toJson . }}
  {{- end }}
{{- end -}}

{{/* Refuses a mapping whose secrets would be missing, or would stand in a ConfigMap. */}}
{{- define "tuplesync.checkMapping" -}}
{{- if hasKey .Values.config "TUPLESYNC_MAPPING" }}
{{- fail "both mapping and config.TUPLESYNC_MAPPING are set: keep one" }}
{{- end }}
{{- range $name, $input := (fromYaml .Values.mapping).inputs }}
{{- with dig "signature" "secret_env" "" $input }}
{{- if hasKey $.Values.config . }}
{{- fail (printf "config.%s is the secret of the input %s: put it in a Secret, and name that in mappingSecrets" . $name) }}
{{- end }}
{{- if not (or $.Values.existingSecret (hasKey $.Values.mappingSecrets .) (hasKey $.Values.config (print . "_FILE"))) }}
{{- fail (printf "the input %s needs the secret %s: set mappingSecrets.%s.name and .key" $name . .) }}
{{- end }}
{{- end }}
{{- end }}
{{- end -}}

{{/* Refuses an attribute policy that is set twice or by half, or that no worker could reach. */}}
{{- define "tuplesync.checkPolicy" -}}
{{- $opa := .Values.opa | default dict }}
{{- $own := dict "TUPLESYNC_CEDAR_POLICIES" .Values.cedarPolicies "TUPLESYNC_OPA_URL" $opa.url "TUPLESYNC_OPA_RULE" $opa.rule "TUPLESYNC_OPA_MASK_RULE" $opa.maskRule }}
{{- range $name, $value := $own }}
{{- if and $value (hasKey $.Values.config $name) }}
{{- fail (printf "config.%s is also set by cedarPolicies or opa: keep one" $name) }}
{{- end }}
{{- end }}
{{- if and .Values.cedarPolicies $opa.url }}
{{- fail "both cedarPolicies and opa.url are set: keep one" }}
{{- end }}
{{- if and (or $opa.url $opa.rule $opa.maskRule) (not (and $opa.url $opa.rule)) }}
{{- fail "OPA needs both opa.url and opa.rule" }}
{{- end }}
{{- if and $opa.url .Values.networkPolicy.enabled .Values.networkPolicy.egress (not $opa.peers) }}
{{- fail "networkPolicy.egress would cut the workers off from OPA: set opa.peers" }}
{{- end }}
{{- end -}}
