{{- if .Values.sync.enabled }}
apiVersion: batch/v1
kind: CronJob
metadata:
  name: {{ include "clustermend.fullname" . }}-sync
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "clustermend.labels" . | nindent 4 }}
spec:
  schedule: {{ .Values.sync.schedule | quote }}
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      podFailurePolicy:
        rules:
          # Status 2 is a mistake in the file, or a change so large that a person must confirm it.
          - action: FailJob
            onExitCodes: {operator: In, values: [2]}
      template:
        metadata:
          labels:
            {{- include "clustermend.podLabels" (list . "sync") | nindent 12 }}
        spec:
          {{- include "clustermend.pod" . | nindent 10 }}
          restartPolicy: Never
          containers:
            - name: sync
              command: [clustermend, sync]
              args: {{ toJson .Values.sync.args }}
              resources:
                {{- toYaml .Values.sync.resources | nindent 16 }}
              {{- include "clustermend.container" . | nindent 14 }}
                - {name: data, mountPath: /data, readOnly: true}
          {{- include "clustermend.volumes" . | nindent 10 }}
            - name: data
              {{- toYaml .Values.sync.volume | nindent 14 }}
{{- end }}
