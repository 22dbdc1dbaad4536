{{- range $name, $text := pick .Values "rules" "mapping" "cedarPolicies" }}
{{- if contains "\x00" (toString $text) }}
{{- fail (printf "the file of %s is not UTF-8, and a ConfigMap would damage it: save it as UTF-8" $name) }}
{{- end }}
{{- end }}
{{- if and .Values.rules (hasKey .Values.config "TUPLESYNC_RULES") }}
{{- fail "both rules and config.TUPLESYNC_RULES are set: keep one" }}
{{- end }}
{{- if .Values.mapping }}
{{- include "tuplesync.checkMapping" . }}
{{- end }}
{{- include "tuplesync.checkPolicy" . }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "tuplesync.name" . }}
  labels: {{- include "tuplesync.labels" . | nindent 4 }}
data:
  TUPLESYNC_LISTEN: ":8484"
  TUPLESYNC_DRAIN_TIMEOUT: "{{ int .Values.drainSeconds }}s"
  {{- range $name, $value := .Values.config }}
  {{ $name }}: {{ ternary $value (toJson $value) (kindIs "string" $value) | quote }}
  {{- end }}
{{- if (.Values.opa).url }}
  TUPLESYNC_OPA_URL: {{ quote .Values.opa.url }}
  TUPLESYNC_OPA_RULE: {{ quote .Values.opa.rule }}
  {{- with .Values.opa.maskRule }}
  TUPLESYNC_OPA_MASK_RULE: {{ quote . }}
  {{- end }}
{{- end }}
{{- if .Values.cedarPolicies }}
  TUPLESYNC_CEDAR_POLICIES: /etc/tuplesync-policies/policies.cedar
{{- end }}
{{- if .Values.mapping }}
  TUPLESYNC_MAPPING: /etc/tuplesync-mapping/mapping.yaml
{{- end }}
{{- if .Values.rules }}
  TUPLESYNC_RULES: /etc/tuplesync/rules.yaml
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "tuplesync.name" . }}-rules
  labels: {{- include "tuplesync.labels" . | nindent 4 }}
data:
  rules.yaml: {{ toJson .Values.rules }}
{{- end }}
{{- if .Values.mapping }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "tuplesync.name" . }}-mapping
  labels: {{- include "tuplesync.labels" . | nindent 4 }}
data:
  mapping.yaml: {{ toJson .Values.mapping }}
{{- end }}
{{- if .Values.cedarPolicies }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "tuplesync.name" . }}-policies
  labels: {{- include "tuplesync.labels" . | nindent 4 }}
data:
  policies.cedar: {{ toJson .Values.cedarPolicies }}
{{- end }}
