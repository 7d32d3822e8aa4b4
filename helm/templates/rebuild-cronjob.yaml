{{- if .Values.rebuild.enabled }}
apiVersion: batch/v1
kind: CronJob
metadata:
  name: {{ include "clustermend.fullname" . }}-rebuild
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "clustermend.labels" . | nindent 4 }}
spec:
  schedule: {{ .Values.rebuild.schedule | quote }}
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      template:
        metadata:
          labels:
            {{- include "clustermend.podLabels" (list . "rebuild") | nindent 12 }}
        spec:
          {{- include "clustermend.pod" . | nindent 10 }}
          restartPolicy: Never
          containers:
            - name: rebuild
              command: [clustermend, rebuild]
              args: {{ toJson .Values.rebuild.args }}
              resources:
                {{- toYaml .Values.rebuild.resources | nindent 16 }}
              {{- include "clustermend.container" . | nindent 14 }}
          {{- include "clustermend.volumes" . | nindent 10 }}
{{- end }}
