{{- /* Renders nothing. It refuses values that the schema allows, but that cannot work together. */}}
{{- $auth := .Values.auth }}
{{- if $auth.insecure }}
  {{- if or $auth.clusterSecret $auth.tenantsSecret }}
    {{- fail "auth.insecure turns authentication off, so it cannot go with auth.clusterSecret or auth.tenantsSecret" }}
  {{- end }}
{{- else if not (and $auth.clusterSecret $auth.tenantsSecret) }}
  {{- fail "set auth.clusterSecret and auth.tenantsSecret, or else auth.insecure" }}
{{- else if not .Values.tenants }}
  {{- fail "name at least one of tenants, or no app can authenticate" }}
{{- else if and .Values.serviceMonitor.enabled (not .Values.serviceMonitor.tokenSecret) }}
  {{- fail "with authentication, set serviceMonitor.tokenSecret" }}
{{- end }}

{{- if and .Values.tls.requireClientCertificates (not .Values.tls.secret) }}
  {{- fail "tls.requireClientCertificates needs tls.secret" }}
{{- end }}

{{- $own := list "advertise" "cluster-secret-file" "config" "dir" "insecure" "label" "listen" "masters" "tenants" "tls-ca" "tls-cert" "tls-client-ca" "tls-key" }}
{{- range $key, $_ := .Values.settings }}
  {{- if has (replace "_" "-" $key) $own }}
    {{- fail (printf "settings.%s is the chart's to set: see values.yaml" $key) }}
  {{- end }}
{{- end }}
