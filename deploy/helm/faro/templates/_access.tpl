{{/*
How a pod reaches the cluster. Variables, so that `kubectl exec POD -- faro status` has them too.
Secrets are mounted as whole folders, because Kubernetes never updates a subPath.
*/}}

{{- define "faro.accessEnv" -}}
- {name: FARO_MASTERS, value: "{{ include "faro.masterHost" . }}:{{ .Values.master.port }}"}
{{- if .Values.auth.insecure }}
- {name: FARO_INSECURE, value: "true"}
{{- else }}
- {name: FARO_CLUSTER_SECRET_FILE, value: /etc/faro/cluster/secret}
{{- end }}
{{- if .Values.tls.secret }}
- {name: FARO_TLS_CA, value: /etc/faro/tls/ca.crt}
- {name: FARO_TLS_CERT, value: /etc/faro/tls/tls.crt}
- {name: FARO_TLS_KEY, value: /etc/faro/tls/tls.key}
{{- end }}
{{- if .Values.tls.requireClientCertificates }}
- {name: FARO_TLS_CLIENT_CA, value: /etc/faro/tls/ca.crt}
{{- end }}
{{- end }}

{{- define "faro.accessMounts" -}}
{{- if .Values.auth.clusterSecret }}
- {name: cluster, mountPath: /etc/faro/cluster, readOnly: true}
{{- end }}
{{- if .Values.tls.secret }}
- {name: tls, mountPath: /etc/faro/tls, readOnly: true}
{{- end }}
{{- end }}

{{- define "faro.accessVolumes" -}}
{{- with .Values.auth.clusterSecret }}
- name: cluster
  secret: {secretName: {{ quote . }}, defaultMode: 0440}
{{- end }}
{{- with .Values.tls.secret }}
- name: tls
  secret: {secretName: {{ quote . }}, defaultMode: 0440}
{{- end }}
{{- end }}
