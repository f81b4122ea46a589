{{/* Short enough for the labels that Kubernetes derives from a StatefulSet's name. */}}
{{- define "faro.name" -}}
{{- $name := ternary .Release.Name (printf "%s-faro" .Release.Name) (contains "faro" .Release.Name) -}}
{{- default $name .Values.fullnameOverride | trunc 45 | trimSuffix "-" -}}
{{- end }}

{{/* One name that stands for all masters. */}}
{{- define "faro.masterHost" -}}
{{ include "faro.name" . }}-master.{{ .Release.Namespace }}.svc.{{ .Values.clusterDomain }}
{{- end }}

{{/* Each server is POD.THIS. */}}
{{- define "faro.serverDomain" -}}
{{ include "faro.name" . }}-server.{{ .Release.Namespace }}.svc.{{ .Values.clusterDomain }}
{{- end }}

{{- define "faro.serviceAccount" -}}
{{- $account := .Values.serviceAccount -}}
{{ $account.name | default (ternary (include "faro.name" .) "default" $account.create) }}
{{- end }}

{{- define "faro.selector" -}}
app.kubernetes.io/name: faro
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Not for pods, which a new chart version alone should not restart. */}}
{{- define "faro.labels" -}}
{{ include "faro.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}
