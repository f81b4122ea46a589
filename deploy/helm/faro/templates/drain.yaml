{{- if .Values.drain.enabled }}
# A hook, because a pod cannot tell a scale-down from a restart, nor refuse to go. It uses nothing
# else of the release, since some tools run such hooks before the first install too.
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ include "faro.name" . }}-drain
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "faro.labels" . | nindent 4 }}
    app.kubernetes.io/component: drain
  annotations:
    helm.sh/hook: pre-upgrade,pre-rollback
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 0
  template:
    metadata:
      labels:
        {{- include "faro.selector" . | nindent 8 }}
        app.kubernetes.io/component: drain
        {{- with .Values.drain.podLabels }}{{ toYaml . | nindent 8 }}{{ end }}
      {{- with .Values.drain.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "faro.pod" . | nindent 6 }}
      nodeSelector: {{- toYaml .Values.master.nodeSelector | nindent 8 }}
      tolerations: {{- toYaml .Values.master.tolerations | nindent 8 }}
      restartPolicy: Never
      containers:
        - name: drain
          {{- include "faro.container" . | nindent 10 }}
          command:
            - sh
            - -c
            - | {{- .Files.Get "files/drain.sh" | trim | nindent 14 }}
            - drain.sh
          args:
            - {{ .Values.server.replicas | quote }}
            - {{ include "faro.name" . }}-server
            - {{ include "faro.serverDomain" . }}
            - {{ .Values.drain.deadline | quote }}
          env: {{- include "faro.accessEnv" . | nindent 12 }}
          resources: {{- toYaml .Values.drain.resources | nindent 12 }}
      {{- if include "faro.accessVolumes" . }}
          volumeMounts: {{- include "faro.accessMounts" . | trim | nindent 12 }}
      volumes: {{- include "faro.accessVolumes" . | trim | nindent 8 }}
      {{- end }}
{{- end }}
