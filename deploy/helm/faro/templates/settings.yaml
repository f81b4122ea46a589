{{- /* Helm's toToml writes whole numbers as floats. These JSON values are all valid TOML. */ -}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "faro.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "faro.labels" . | nindent 4 }}
data:
  faro.toml: |
    {{- range $key, $value := .Values.settings }}
    {{ $key }} = {{ toJson $value }}
    {{- end }}
    {{- range $name, $tenant := .Values.tenants }}

    [tenants.{{ quote $name }}]
    {{- if $.Values.auth.tenantsSecret }}
    secret-file = "/etc/faro/tenants/{{ $name }}"
    {{- end }}
    {{- range $key, $value := $tenant }}
    {{ $key }} = {{ toJson $value }}
    {{- end }}
    {{- end }}
