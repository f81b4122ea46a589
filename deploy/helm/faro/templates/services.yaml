{{- range $role := list "master" "server" }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "faro.name" $ }}-{{ $role }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "faro.labels" $ | nindent 4 }}
    app.kubernetes.io/component: {{ $role }}
spec:
  # Callers need each pod's own address, from its start to its end: servers report to every master,
  # and only one server may have a reader's data.
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "faro.selector" $ | nindent 4 }}
    app.kubernetes.io/component: {{ $role }}
  ports:
    - {name: faro, port: {{ (get $.Values $role).port }}, targetPort: faro, appProtocol: tcp}
{{- end }}
