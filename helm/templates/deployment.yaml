apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "clustermend.metadata" . | nindent 2 }}
spec:
  {{- if not .Values.keda.enabled }}
  replicas: {{ int .Values.replicaCount }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "clustermend.workerSelector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "clustermend.podLabels" (list . "worker") | nindent 8 }}
      annotations:
        {{- include "clustermend.podAnnotations" . | nindent 8 }}
    spec:
      {{- include "clustermend.pod" . | nindent 6 }}
      {{- range $field := list "affinity" "topologySpreadConstraints" }}
      {{- with get $.Values $field }}
      {{- toYaml (dict $field .) | nindent 6 }}
      {{- end }}
      {{- end }}
      terminationGracePeriodSeconds: {{ ceil .Values.settings.shutdown_seconds | add 10 }}
      containers:
        - name: worker
          command: [clustermend, worker]
          ports:
            - {name: http, containerPort: {{ int .Values.settings.http_port }}}
          {{- include "clustermend.probes" (list . "http") | nindent 10 }}
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          {{- include "clustermend.container" . | nindent 10 }}
      {{- include "clustermend.volumes" . | nindent 6 }}
