{{- if .Values.serviceMonitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "faro.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "faro.labels" . | nindent 4 }}
    {{- with .Values.serviceMonitor.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  selector:
    matchLabels: {{- include "faro.selector" . | nindent 6 }}
  # The alert rules expect job="faro".
  jobLabel: app.kubernetes.io/name
  endpoints:
    - port: faro
      path: /metrics
      interval: {{ .Values.serviceMonitor.interval }}
      relabelings:
        # A server keeps its name across restarts, but not its address.
        - {action: replace, sourceLabels: [__meta_kubernetes_pod_name], targetLabel: instance}
      {{- with .Values.serviceMonitor.tokenSecret }}
      authorization:
        credentials: {name: {{ quote . }}, key: token}
      {{- end }}
      {{- with .Values.tls.secret }}
      scheme: https
      tlsConfig:
        # Prometheus dials addresses, and all pods have the one certificate.
        serverName: {{ include "faro.masterHost" $ }}
        ca:
          secret: {name: {{ quote . }}, key: ca.crt}
        {{- if $.Values.tls.requireClientCertificates }}
        cert:
          secret: {name: {{ quote . }}, key: tls.crt}
        keySecret: {name: {{ quote . }}, key: tls.key}
        {{- end }}
      {{- end }}
{{- end }}
